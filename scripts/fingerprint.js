// Tells whether what is installed and built still matches the checkout.
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

export const fromRoot = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));
export const BUILD_STAMP = fromRoot('dist/.fingerprint');
export const INSTALL_STAMP = fromRoot('node_modules/.fingerprint');

export function fingerprint(paths) {
  const hash = createHash('sha256');
  for (const path of paths) hash.update(path).update(readFileSync(fromRoot(path)));
  return hash.digest('hex');
}

export function sourceFingerprint() {
  const sources = readdirSync(fromRoot('packages'), { recursive: true })
    .filter(
      (path) =>
        /\.(tsx?|js|proto|css|html|svg)$/.test(path) && !/[\\/](test|generated|dist|node_modules)[\\/]/.test(path),
    )
    .map((path) => `packages/${path}`);
  return fingerprint(['tsconfig.json', ...sources.sort()]);
}

export const isStamped = (stamp, value) => existsSync(stamp) && readFileSync(stamp, 'utf8') === value;
