import { defineConfig } from 'vitest/config';

/** What `npm run test:quick` leaves out: whole clusters, simulations, and the longest searches. */
const SLOW = [
  'test/**',
  'packages/chaos/**',
  'packages/agreement/test/{bounds,exhaustive}.test.ts',
  'packages/cli/test/lab.test.ts',
  'packages/client/test/{connection,keys,links,lock-cost,locks,rights,shortcuts,watch}.test.ts',
  'packages/storage/test/{damage,processes}.test.ts',
];

export default defineConfig(({ mode }) => ({
  // Tests run the sources. Only the processes that they start run the build.
  ssr: { resolve: { conditions: ['@strongkv/source', 'node-addons', 'node'] } },
  test: {
    include: ['packages/*/test/**/*.test.ts', 'test/**/*.test.ts'],
    exclude: mode === 'quick' ? SLOW : [],
    // These only end a hung test: nothing here asserts on speed.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // Tests of real processes spend a third of their time waiting.
    maxWorkers: 3,
    // Node parses these certificates at every start, and tests start it a thousand times. Only installs need them.
    env: { NODE_EXTRA_CA_CERTS: '', INSTALL_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS ?? '' },
  },
}));
