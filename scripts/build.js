// Generates the codecs, compiles every package into dist/, and bundles the command and the console's page.
import { writeFileSync } from 'node:fs';
import { generateCodecs } from '../packages/wire/codegen/generate.js';
import { bundleCommand } from './bundle.js';
import { compile } from './compile.js';
import { BUILD_STAMP, sourceFingerprint } from './fingerprint.js';
import { bundlePage } from './page.js';

generateCodecs();
compile('.');
await Promise.all([bundleCommand(), bundlePage()]);
writeFileSync(BUILD_STAMP, sourceFingerprint());
