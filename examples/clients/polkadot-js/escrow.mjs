// The example chain's own pallet, which this client has never heard of: node escrow.mjs ws://127.0.0.1:9944
import assert from 'node:assert/strict';
import { alice, api, bob, charlie, free, read, send } from './send.mjs';

const before = await free(bob.address);
const opened = await send(api.tx.escrow.open(bob.address, 5000, 24), alice);
const id = opened.findRecord('escrow', 'Opened')?.event.data[0];
assert.equal((await read(api.query.escrow.deals(id))).seller, bob.address);
await assert.rejects(send(api.tx.escrow.release(id), charlie), /NotAllowed/);
await send(api.tx.escrow.release(id), alice);
assert.equal(await free(bob.address), before + 5000n);
console.log(`Deal ${id} was opened, guarded from a stranger, and released`);

await api.disconnect();
