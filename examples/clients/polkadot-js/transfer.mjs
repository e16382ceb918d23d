// A first transfer: node transfer.mjs ws://127.0.0.1:9944
import { ApiPromise, Keyring, WsProvider } from '@polkadot/api';

const api = await ApiPromise.create({ provider: new WsProvider(process.argv[2]), throwOnConnect: true });
const keyring = new Keyring({ type: 'sr25519' });
const [alice, bob] = [keyring.addFromUri('//Alice'), keyring.addFromUri('//Bob')];

await api.tx.balances.transferKeepAlive(bob.address, 1000).signAndSend(alice, ({ status, isError, dispatchError }) => {
  if (isError || dispatchError) throw new Error(`The transfer failed: ${dispatchError ?? status}`);
  if (!status.isFinalized) return;
  console.log(`Final in block ${status.asFinalized}`);
  api.disconnect();
});
