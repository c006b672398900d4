// The cluster, the key and receipts, each given as a path or a file URL, as JSON text or its base64, or as a parsed value.
import {
  type Cluster,
  decodeText,
  FILE_LIMITS,
  fromClusterFile,
  fromKeyFile,
  mayBeSecret,
  parseJson,
  printable,
  type Signer,
} from '@strongkv/wire';
import { findDefaultFile, readSmallFile } from '#client/platform';
import { invalid } from '../errors.js';
import { isByteArray, kindOf } from './arguments.js';

const DEFAULT_FILES = {
  cluster: { variable: 'STRONGKV_CLUSTER', devName: 'cluster.json' },
  key: { variable: 'STRONGKV_KEY', devName: 'admin.key' },
} as const;

/** For one who names none: what its variable holds, or else the file of the nearest dev cluster. */
export function defaultFileOf(name: keyof typeof DEFAULT_FILES): string | undefined {
  return findDefaultFile(DEFAULT_FILES[name]);
}

export function requireDefaultFile(name: keyof typeof DEFAULT_FILES): string {
  const found = defaultFileOf(name);
  if (found !== undefined) return found;
  const { variable } = DEFAULT_FILES[name];
  throw invalid(
    `no ${name} is named: give the option ${name}, set ${variable}, or run "strongkv dev" in this directory`,
  );
}

export function loadCluster(given: unknown): Promise<Cluster> {
  return loadJson(given, 'cluster', FILE_LIMITS.settingsFileBytes, fromClusterFile);
}

export function loadKey(given: unknown): Promise<Signer> {
  return loadJson(given, 'key', FILE_LIMITS.settingsFileBytes, fromKeyFile);
}

export async function loadJson<Loaded>(
  given: unknown,
  name: string,
  maxBytes: number,
  parse: (json: unknown, source: string) => Loaded,
): Promise<Loaded> {
  const asValue = `the ${name}`;
  const content = isByteArray(given) || isJsonText(given) ? given : jsonInBase64(given);
  if (content) return parse(parseJson(content, asValue), asValue);
  if (kindOf(given) === 'an object') return parse(given, asValue);
  const path = given instanceof URL ? given.href : given;
  const expected = `${name} must be the path of a ${name} file, or its whole JSON, as it is or in base64`;
  if (typeof path !== 'string' || path === '')
    throw invalid(`${expected}, not ${path === '' ? 'empty' : kindOf(path)}`);
  const source = printable(`the ${name} file ${path}`);
  // If it cannot be read, it may not have been a path at all.
  const unread = mayBeSecret(path)
    ? `${expected}; what was given is not shown, in case it is secret, but as a path it`
    : source;
  return parse(parseJson(await readSmallFile(path, unread, maxBytes), source), source);
}

function isJsonText(given: unknown): given is `{${string}` {
  return typeof given === 'string' && given.trimStart().startsWith('{');
}

/** As CI systems hold a file. It may be wrapped, and the file may have been saved as UTF-16. */
function jsonInBase64(given: unknown): Uint8Array | undefined {
  if (typeof given !== 'string' || !/^[\w+/=\s-]{64,}$/.test(given)) return undefined;
  try {
    const bytes = Uint8Array.from(atob(given.replaceAll('-', '+').replaceAll('_', '/')), (byte) => byte.charCodeAt(0));
    return isJsonText(decodeText(bytes, 'it')) ? bytes : undefined;
  } catch {
    return undefined;
  }
}
