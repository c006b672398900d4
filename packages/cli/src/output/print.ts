// Results go to standard output, and remarks to standard error.
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, printable } from '@strongkv/wire';
import { codeOf } from '../process/failure.js';
import { handlesStopSignals, OUTPUT_GRACE_MS, stopSignal } from '../process/signals.js';

export { plural } from '@strongkv/wire';

/** Past this much that the reader has not taken, `printOrDrop` drops. */
const MAX_UNREAD_BYTES = 64 * 1024;
/** Time enough to learn that a write has failed. */
const WRITE_WAIT_MS = 100;

let isDropping = false;

/** Waits until the reader has room, and throws if it has gone, or if it keeps a command from stopping. */
export function write(data: string | Uint8Array): Promise<void> {
  return new Promise((resolve, reject) => {
    const stop = handlesStopSignals() ? stopSignal() : undefined;
    let timer: NodeJS.Timeout | undefined;
    const giveUpSoon = (): void => {
      timer = setTimeout(() => reject(new Error('cannot write to standard output: nobody reads it')), OUTPUT_GRACE_MS);
    };
    if (stop?.aborted) giveUpSoon();
    else stop?.addEventListener('abort', giveUpSoon);
    process.stdout.write(data, (error) => {
      clearTimeout(timer);
      stop?.removeEventListener('abort', giveUpSoon);
      if (!error) resolve();
      else reject(codeOf(error) === 'EPIPE' ? error : new Error(`cannot write to standard output: ${error.message}`));
    });
  });
}

type Lines = readonly (string | readonly string[])[];

export function printLines(...lines: Lines): Promise<void> {
  const text = lines.flat().map((line) => `${printable(line)}\n`);
  return write(text.join(''));
}

/** One line of JSON. JSON.stringify leaves some characters alone that a terminal acts on. */
export function jsonLine(value: unknown): string {
  const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return `${JSON.stringify(value).replace(/[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu, escaped)}\n`;
}

/** Prints `json` under --json, and `lines` otherwise. */
export function print(flags: { readonly json?: boolean }, json: unknown, ...lines: Lines): Promise<void> {
  return flags.json ? write(jsonLine(json)) : printLines(...lines);
}

/**
 * As `print`, for a command whose work matters more than its lines. It goes on if the disk is full or the reader
 * stalls, and throws only if the reader has gone.
 */
export async function printOrDrop(flags: { readonly json?: boolean }, json: unknown, ...lines: Lines): Promise<void> {
  if (process.stdout.writableLength > MAX_UNREAD_BYTES) return noteDropped('nobody reads standard output');
  const printing = print(flags, json, ...lines).then(
    () => {
      isDropping = false;
    },
    (error: unknown) => {
      if (codeOf(error) === 'EPIPE') throw error;
      noteDropped(messageOf(error));
    },
  );
  await Promise.race([printing, sleep(WRITE_WAIT_MS, undefined, { ref: false })]);
}

function noteDropped(cause: string): void {
  if (!isDropping) remark(`Lines are being dropped: ${cause}`);
  isDropping = true;
}

export function remark(line: string): void {
  process.stderr.write(`${printable(line)}\n`);
}

/** Lines whose columns are aligned. */
export function table(rows: readonly (readonly string[])[]): string[] {
  const widths: number[] = [];
  for (const row of rows) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, cell.length);
  }
  const pad = (cell: string, column: number): string => cell.padEnd(widths[column] ?? 0);
  return rows.map((row) => row.map(pad).join('  ').trimEnd());
}

export function byteSize(bytes: number): string {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${units[power]}`;
}

/** A measured figure: whole from 100 up, and to three digits below. */
export function rounded(value: number): string {
  return value >= 100 ? Math.round(value).toLocaleString('en-US') : value.toPrecision(3);
}

/** Under npm, `strongkv` itself is usually not on the user's PATH. */
function programName(): string {
  const { npm_command: command, npm_package_name: packageName } = process.env;
  if (command === 'start' && packageName === 'strongkv') return 'node bin/strongkv.js';
  return command === 'exec' ? 'npx strongkv' : 'strongkv';
}

export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

export function commandLine(...words: readonly string[]): string {
  return [programName(), ...words.map(shellWord)].join(' ');
}
