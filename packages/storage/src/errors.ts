import { messageOf, printable, StrongKvError } from '@strongkv/wire';

export const LOST_IDENTITY_REMEDY =
  'its key must not sign again, so replace this member with one that has a new key and a new data directory';

/** What is on disk is not what was written. */
export class DamagedStoreError extends StrongKvError {
  /** The first character of the damaged record's key, if one record is known to be the cause. */
  readonly table: string | undefined;
  /** The message without its remedy, which is the journal's. A damaged state needs none. */
  readonly problem: string;

  constructor(path: string, problem: string, options: { cause?: unknown; table?: string } = {}) {
    const cause = printable(`${path} is damaged (${problem})`);
    super('UNAVAILABLE', `${cause}: ${LOST_IDENTITY_REMEDY}`, { ...options, reason: 'damaged' });
    this.table = options.table;
    this.problem = cause;
  }
}

export function stoppedStoreError(): DamagedStoreError {
  return new DamagedStoreError('a store', 'it has been stopped');
}

export function storageError(reason: string, message: string, cause?: unknown): StrongKvError {
  return new StrongKvError('UNAVAILABLE', printable(message), cause === undefined ? { reason } : { reason, cause });
}

export function codeOf(error: unknown): unknown {
  return error instanceof Error && 'code' in error ? error.code : undefined;
}

/** LevelDB gives the system's errors as text alone. The first match counts. */
const DISK_PROBLEMS = [
  { sign: /no space left|quota exceeded/i, reason: 'disk-full', remedy: 'free some space and try again' },
  { sign: /file too large/i, reason: 'disk-full', remedy: 'raise the limit on file size and try again' },
  { sign: /too many open files/i, reason: 'io-error', remedy: 'raise the limit on open files and try again' },
  { sign: /read-only file system/i, reason: 'no-permission', remedy: 'mount it for writing' },
  { sign: /permission denied|not permitted/i, reason: 'no-permission', remedy: 'run as its owner, or change its mode' },
  { sign: /ENOENT|ENOTDIR|EISDIR/, reason: 'bad-path', remedy: 'check the path' },
];

/** Turns an error of the file system or of LevelDB into one for users. */
export function diskError(action: string, path: string, error: unknown): StrongKvError {
  if (error instanceof StrongKvError) return error;
  const cause = codeOf(error) === 'LEVEL_DATABASE_NOT_OPEN' && error instanceof Error ? (error.cause ?? error) : error;
  const text = messageOf(cause);
  if (codeOf(cause) === 'LEVEL_LOCKED') return inUseError(path);
  if (codeOf(cause) === 'LEVEL_CORRUPTION' || /^Corruption|^IO error: .*MANIFEST-\d+: No such file/.test(text)) {
    return new DamagedStoreError(path, text, { cause });
  }
  const problem = DISK_PROBLEMS.find(({ sign }) => sign.test(text));
  const remedy = problem?.remedy ?? 'check the disk and try again';
  return storageError(problem?.reason ?? 'io-error', `cannot ${action} ${path} (${text}): ${remedy}`, cause);
}

export function inUseError(path: string): StrongKvError {
  return storageError('in-use', `${path} is in use by another process: stop that replica first`);
}
