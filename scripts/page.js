// Builds the console's page: one script, one style sheet, and the files that need no building.
import { build } from 'esbuild';
import { fromRoot } from './fingerprint.js';

export async function bundlePage() {
  await build({
    entryPoints: ['main.tsx', 'index.html', 'icon.svg'].map((name) => fromRoot(`packages/console/page/${name}`)),
    outdir: fromRoot('dist/console/page'),
    bundle: true,
    minify: true,
    format: 'esm',
    loader: { '.html': 'copy', '.svg': 'copy' },
    banner: { js: '/*! Includes Preact: copyright (c) 2015-present Jason Miller, under the MIT licence. */' },
    logLevel: 'warning',
  });
}
