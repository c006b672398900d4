// Installs and builds when needed, so that `npm start` and `npm test` work alone in a fresh clone.
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { BUILD_STAMP, fingerprint, fromRoot, INSTALL_STAMP, isStamped, sourceFingerprint } from './fingerprint.js';

function run(command) {
  const { status } = spawnSync(command, { cwd: fromRoot('.'), shell: true, stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}

const lockFile = fingerprint(['package-lock.json']);
if (!isStamped(INSTALL_STAMP, lockFile)) {
  run('npm ci --include=dev --ignore-scripts --no-audit --no-fund');
  writeFileSync(INSTALL_STAMP, lockFile);
}
if (!isStamped(BUILD_STAMP, sourceFingerprint())) run('npm run --silent build');
