// The store that a file's tests run against: real etcd as the control, or a gateway on four replicas of which one lies.
import { beforeAll, expect, test } from 'vitest';
import { EtcdStore } from './etcd-store.js';
import type { Store, StoreOptions } from './store.js';
import { StrongkvStore } from './strongkv-store.js';

const isControl = process.env.CONFORMANCE_STORE === 'etcd';

/** Starts one store for the file, and declares its tests. On strongkv a last test checks that the liar did lie. */
export function withStore(options: StoreOptions, declareTests: (store: () => Store) => void): void {
  let store: EtcdStore | StrongkvStore;
  beforeAll(async () => {
    store = await (isControl ? EtcdStore : StrongkvStore).start(options);
  });
  declareTests(() => store);
  if (isControl) return;

  test('all the while, one replica signed false answers, and the honest ones stayed alike', async () => {
    expect.assert(store instanceof StrongkvStore);
    await store.expectLiarOutvoted();
  });
}
