// npm runs this after an install in the checkout, before `npm pack`, and on an install from a git URL.
import { existsSync } from 'node:fs';
import { fromRoot } from './fingerprint.js';
import { build, install, isBuilt, markInstalled } from './steps.js';

const hasCompiler = existsSync(fromRoot('node_modules/typescript'));
if (hasCompiler && process.env.npm_command === 'ci') markInstalled();
if (!isBuilt()) {
  if (!hasCompiler) install();
  build();
}
