import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

/** The same files run against each store. support/with-store.ts starts the one that is named here. */
const against = (store, include) => ({
  extends: true,
  test: { name: store, include, env: { CONFORMANCE_STORE: store } },
});

export default defineConfig({
  root: fileURLToPath(new URL('..', import.meta.url)),
  ssr: { resolve: { conditions: ['@strongkv/source', 'node-addons', 'node'] } },
  test: {
    projects: [
      // The differential test starts both stores itself, so it runs once.
      against('etcd', ['conformance/!(differential).conformance.ts']),
      against('strongkv', ['conformance/*.conformance.ts']),
    ],
    fileParallelism: false,
    // These only end a hung test. A first install compiles Kubernetes.
    testTimeout: 1_200_000,
    hookTimeout: 1_800_000,
    reporters: ['verbose'],
    disableConsoleIntercept: true,
  },
});
