// A batch, an ECDSA signer, an asset and a multisig: node pallets.mjs ws://127.0.0.1:9944
import assert from 'node:assert/strict';
import { randomBytes, randomInt } from 'node:crypto';
import { Keyring } from '@polkadot/api';
import { encodeMultiAddress, sortAddresses } from '@polkadot/util-crypto';
import { alice, api, bob, charlie, free, read, send } from './send.mjs';

const { assets, balances, multisig, utility } = api.tx;
const FUNDS = 10n ** 12n;
const newcomer = new Keyring({ type: 'ecdsa' }).addFromSeed(randomBytes(32));
const owners = [alice, bob, charlie, newcomer].map((pair) => pair.address);
const shared = encodeMultiAddress(owners, 2);

await send(utility.batchAll([newcomer.address, shared].map((to) => balances.transferKeepAlive(to, FUNDS))), alice);
assert.deepEqual([await free(newcomer.address), await free(shared)], [FUNDS, FUNDS]);
const overdraft = [1n, 2n ** 100n].map((amount) => balances.transferKeepAlive(shared, amount));
await assert.rejects(send(utility.batchAll(overdraft), alice), /InsufficientBalance/);
assert.equal(await free(shared), FUNDS);
console.log('A batch paid two accounts, and a failing one paid nobody');

const id = randomInt(2 ** 32);
await send(utility.batchAll([assets.create(id, alice.address, 1), assets.mint(id, newcomer.address, 500)]), alice);
await send(assets.transfer(id, bob.address, 200), newcomer);
const held = [newcomer, bob].map(async ({ address }) => (await read(api.query.assets.account(id, address))).balance);
assert.deepEqual(await Promise.all(held), [300, 200]);
console.log(`Asset ${id} was made, minted, and sent on with an ECDSA signature`);

const payment = balances.transferKeepAlive(newcomer.address, 7000);
const { weight } = await payment.paymentInfo(shared);
const others = (/** @type {{ address: string }} */ signer) => sortAddresses(owners.filter((a) => a !== signer.address));
await send(multisig.approveAsMulti(2, others(alice), null, payment.method.hash, weight), alice);
assert.equal(await free(shared), FUNDS);
const { when } = await read(api.query.multisig.multisigs(shared, payment.method.hash));
await send(multisig.asMulti(2, others(bob), when, payment, weight), bob);
assert.equal(await free(shared), FUNDS - 7000n);
console.log(`Two of four owners paid from ${shared}`);

await api.disconnect();
