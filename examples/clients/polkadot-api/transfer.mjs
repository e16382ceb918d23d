// Makes a transfer, reads its event, and decodes the error of an overdraft. Start it with ./run URL.
import assert from 'node:assert/strict';
import { sr25519CreateDerive } from '@polkadot-labs/hdkd';
import { DEV_PHRASE, entropyToMiniSecret, mnemonicToEntropy, ss58Address } from '@polkadot-labs/hdkd-helpers';
import { Enum } from 'polkadot-api';
import { getTxCreator } from 'polkadot-api/tx-creator';
import { createWsClient } from 'polkadot-api/ws';
import { runoff } from './.papi/types/dist/index.js';

const client = createWsClient(process.argv[2]);
const api = client.getTypedApi(runoff);

const derive = sr25519CreateDerive(entropyToMiniSecret(mnemonicToEntropy(DEV_PHRASE)));
const [alice, bob] = [derive('//Alice'), ss58Address(derive('//Bob').publicKey)];
const signer = getTxCreator(alice.publicKey, 'Sr25519', alice.sign);

/** @param {bigint} value */
const payBob = (value) => api.tx.Balances.transfer_keep_alive({ dest: Enum('Id', bob), value }).createAndSubmit(signer);

const paid = await payBob(1000n);
const [{ payload: transfer }] = api.event.Balances.Transfer.filter(paid.events);
assert.deepEqual([paid.ok, transfer.to, transfer.amount], [true, bob, 1000n]);
console.log(`${transfer.from} paid ${transfer.amount} to ${transfer.to}, final in block ${paid.block.number}`);

const { dispatchError } = await payBob(2n ** 100n);
assert.deepEqual(dispatchError, {
  type: 'Module',
  value: { type: 'Balances', value: { type: 'InsufficientBalance', value: undefined } },
});
console.log(`The overdraft failed with ${JSON.stringify(dispatchError.value)}`);

client.destroy();
