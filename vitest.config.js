import { defineConfig } from 'vitest/config';

export default defineConfig({
  // Tests run the sources. Only the processes that they start run the build.
  ssr: { resolve: { conditions: ['@strongkv/source', 'node-addons', 'node'] } },
  test: {
    include: ['packages/*/test/**/*.test.ts', 'test/**/*.test.ts'],
    // These only end a hung test: nothing here asserts on speed.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // Tests of real processes spend a third of their time waiting.
    maxWorkers: 3,
    // Node parses these certificates at every start, and tests start it a thousand times. Only installs need them.
    env: { NODE_EXTRA_CA_CERTS: '', INSTALL_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS ?? '' },
  },
});
