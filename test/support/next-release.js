// Imported into the command, makes it stand for a later release: one that supports the next feature version.
import { register } from 'node:module';
import { isMainThread } from 'node:worker_threads';

if (isMainThread) register(import.meta.url);

export async function load(url, context, nextLoad) {
  const loaded = await nextLoad(url, context);
  if (!url.includes('/dist/cli/bundle/')) return loaded;
  const raise = (_match, version) => `FEATURE_VERSION = ${Number(version) + 1};`;
  return { ...loaded, source: String(loaded.source).replace(/\bFEATURE_VERSION = (\d+);/, raise) };
}
