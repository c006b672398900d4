import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/upgrade/*.upgrade.ts'],
    // Node itself loads each build's SDK, so that each gets its own dependencies.
    server: { deps: { external: [/\/dist\//] } },
    // These only end a hung test. An install compiles everything, and may have to download.
    testTimeout: 900_000,
    hookTimeout: 600_000,
    reporters: ['verbose'],
    disableConsoleIntercept: true,
    env: { NODE_EXTRA_CA_CERTS: '', INSTALL_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS ?? '' },
  },
});
