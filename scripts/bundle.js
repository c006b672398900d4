// Joins the command's few hundred modules into a dozen files. Node loads these in half the time, which every
// `strongkv get` and every restart of a replica feels. The SDK stays as it was compiled.
import { readFileSync } from 'node:fs';
import { build } from 'esbuild';
import { fromRoot } from './fingerprint.js';

/** Of zod we use a fraction, so it is shaken and included. All else is loaded from where npm put it. */
const INCLUDED = 'zod';

/** ws's own ES module imports Node's HTTP module in a way that loads all of `fetch` with it. */
const requireWs = {
  name: 'require-ws',
  setup(bundler) {
    bundler.onResolve({ filter: /^ws$/ }, () => ({ path: 'ws', namespace: 'required' }));
    bundler.onLoad({ filter: /^ws$/, namespace: 'required' }, () => ({
      contents: `import { createRequire } from 'node:module';
        export const { WebSocket, WebSocketServer } = createRequire(import.meta.url)('ws');`,
    }));
  },
};

export async function bundleCommand() {
  const { dependencies } = JSON.parse(readFileSync(fromRoot('package.json'), 'utf8'));
  await build({
    entryPoints: [fromRoot('dist/cli/src/index.js')],
    // As deep as the modules that it is made of, so that their relative paths hold.
    outdir: fromRoot('dist/cli/bundle'),
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    // A replica always verifies with libsodium.
    conditions: ['node-addons'],
    external: Object.keys(dependencies).filter((name) => name !== INCLUDED),
    plugins: [requireWs],
    banner: { js: `/*! May include parts of ${INCLUDED}, under the MIT licence in its own package. */` },
    logLevel: 'warning',
  });
}
