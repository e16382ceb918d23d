// What the longer examples share.
import { ApiPromise, Keyring, WsProvider } from '@polkadot/api';

export const api = await ApiPromise.create({ provider: new WsProvider(process.argv[2]), throwOnConnect: true });

const keyring = new Keyring({ type: 'sr25519' });
export const [alice, bob, charlie] = ['//Alice', '//Bob', '//Charlie'].map((name) => keyring.addFromUri(name));

/**
 * Resolves once `transaction` is final, and rejects with the error's name if its call failed.
 * @param {import('@polkadot/api/types').SubmittableExtrinsic<'promise'>} transaction
 * @param {import('@polkadot/api/types').AddressOrPair} signer
 * @returns {Promise<import('@polkadot/api').SubmittableResult>}
 */
export function send(transaction, signer) {
  return new Promise((resolve, reject) => {
    const follow = (/** @type {import('@polkadot/api').SubmittableResult} */ result) => {
      const error = result.dispatchError;
      if (error) reject(new Error(error.isModule ? api.registry.findMetaError(error.asModule).name : error.type));
      else if (result.isError) reject(new Error(result.status.type));
      else if (result.isFinalized) resolve(result);
    };
    transaction.signAndSend(signer, follow).catch(reject);
  });
}

/**
 * A stored value as plain data. Without generated types, the client knows its shape only as it runs.
 * @param {Promise<import('@polkadot/types/types').Codec>} query
 * @returns {Promise<any>}
 */
export const read = async (query) => (await query).toPrimitive();

/** @param {string} address */
export const free = async (address) => BigInt((await read(api.query.system.account(address))).data.free);
