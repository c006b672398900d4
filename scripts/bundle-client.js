// Makes packages/client/dist, with which @strongkv/client installs alone: the SDK joined with the workspaces that it
// uses, once for Node and once for browsers. Its libraries stay dependencies, and it has no native add-on.
import { cpSync, readFileSync, rmSync } from 'node:fs';
import { build } from 'esbuild';
import { fromRoot } from './fingerprint.js';

const output = fromRoot('packages/client/dist');
const { dependencies } = JSON.parse(readFileSync(fromRoot('packages/client/package.json'), 'utf8'));

rmSync(output, { recursive: true, force: true });
for (const platform of ['node', 'browser']) {
  await build({
    entryPoints: [fromRoot('packages/client/src/public.ts')],
    outfile: `${output}/${platform}.js`,
    bundle: true,
    format: 'esm',
    platform,
    external: Object.keys(dependencies),
    logLevel: 'warning',
  });
}

// The public declarations import nothing but those in types/.
const compiled = fromRoot('dist/client/src');
cpSync(`${compiled}/public.d.ts`, `${output}/public.d.ts`);
cpSync(`${compiled}/types`, `${output}/types`, { recursive: true, filter: (path) => !path.endsWith('.js') });
cpSync(fromRoot('LICENSE'), `${output}/LICENSE`);
