"""A first transfer: python transfer.py ws://127.0.0.1:9944"""

import sys

from substrateinterface import Keypair, SubstrateInterface

api = SubstrateInterface(url=sys.argv[1])
alice, bob = Keypair.create_from_uri("//Alice"), Keypair.create_from_uri("//Bob")

call = api.compose_call("Balances", "transfer_keep_alive", {"dest": bob.ss58_address, "value": 1000})
receipt = api.submit_extrinsic(api.create_signed_extrinsic(call, alice), wait_for_finalization=True)
if not receipt.is_success:
    sys.exit(f"The transfer failed: {receipt.error_message}")
print(f"Final in block {receipt.block_hash}")
