// Installing and building, as steps that other scripts take when they are needed.
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { BUILD_STAMP, fingerprint, fromRoot, INSTALL_STAMP, isStamped, sourceFingerprint } from './fingerprint.js';

const lockFile = () => fingerprint(['package-lock.json']);

export const isInstalled = () => isStamped(INSTALL_STAMP, lockFile());
export const isBuilt = () => isStamped(BUILD_STAMP, sourceFingerprint());
export const markInstalled = () => writeFileSync(INSTALL_STAMP, lockFile());

/** Its output goes to standard error, since programs read what `npm pack` prints. */
function run(command) {
  const { status } = spawnSync(command, { cwd: fromRoot('.'), shell: true, stdio: ['ignore', 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

/** The flags undo what an outer `npm install --global` or `npm pack --dry-run` passes down. */
export function install() {
  run('npm ci --include=dev --ignore-scripts --no-audit --no-fund --no-global --no-dry-run');
  markInstalled();
}

export function build() {
  run('npm run --silent --no-global build');
}
