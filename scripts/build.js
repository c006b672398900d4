// Generates the codecs, compiles every package into dist/, and bundles the command and the console's page.
import { spawnSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { generateCodecs } from '../packages/wire/codegen/generate.js';
import { bundleCommand } from './bundle.js';
import { BUILD_STAMP, fromRoot, sourceFingerprint } from './fingerprint.js';
import { bundlePage } from './page.js';

generateCodecs();
rmSync(fromRoot('dist'), { recursive: true, force: true });
const compiler = fromRoot('node_modules/typescript/bin/tsc');
const { status } = spawnSync(process.execPath, [compiler], { cwd: fromRoot('.'), stdio: 'inherit' });
if (status !== 0) process.exit(status ?? 1);
await Promise.all([bundleCommand(), bundlePage()]);
writeFileSync(BUILD_STAMP, sourceFingerprint());
