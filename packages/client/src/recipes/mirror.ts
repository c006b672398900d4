// A local copy of a range: a list, then a watch from where the list ended, and after a compaction both again.
import { copyBytes, toByteString } from '@strongkv/wire';
import { onAbort } from '../abort.js';
import { bytesOf, optionsOf, RANGE_FIELDS } from '../api/arguments.js';
import { termsOf, WAIT_OPTIONS } from '../api/call-runner.js';
import { ASYNC_DISPOSE } from '../api/disposal.js';
import { CLOSED, invalid, unavailable } from '../errors.js';
import type { Client, Entry, KeyRange, Mirror, MirrorChange, MirrorOptions, WaitOptions } from '../types/index.js';
import { hasCode, retry } from './retry.js';

type Source = Pick<Client, 'list' | 'watch'>;

const MIRROR_CLOSED = { message: 'the mirror was closed', reason: 'closed' };

/** Keys that are not UTF-8 could share their text. No text that is has half of a surrogate pair. */
function nameOf({ key, keyBytes }: Pick<Entry, 'key' | 'keyBytes'>): string {
  const isText = !key.includes('\uFFFD') || toByteString(bytesOf(key, 'key')) === toByteString(keyBytes);
  return isText ? key : `\uD800${toByteString(keyBytes)}`;
}

export async function openMirror(kv: Source, closed: AbortSignal, options: MirrorOptions | undefined): Promise<Mirror> {
  const fields = optionsOf(options, [...RANGE_FIELDS, 'onChange', ...WAIT_OPTIONS]);
  const { signal } = termsOf(fields, Infinity);
  const { onChange = () => {}, timeoutMs } = options ?? {};
  if (typeof onChange !== 'function') throw invalid('onChange must be a function');
  const given = RANGE_FIELDS.filter((name) => fields[name] !== undefined);
  const range = Object.fromEntries(given.map((name) => [name, copyBytes(bytesOf(fields[name], name))]));
  const mirror = new RangeMirror(kv, range, onChange);
  await mirror.list({ signal, timeoutMs });
  void mirror.follow(closed, signal);
  return mirror;
}

class RangeMirror implements Mirror {
  revision = 0;
  private readonly copy = new Map<string, Entry>();
  private readonly stopping = new AbortController();

  constructor(
    private readonly kv: Source,
    private readonly range: KeyRange,
    private readonly onChange: (changes: MirrorChange[]) => void,
  ) {}

  get signal(): AbortSignal {
    return this.stopping.signal;
  }

  /** A copy that has stopped following must not pass for a live one. */
  get entries(): ReadonlyMap<string, Entry> {
    this.signal.throwIfAborted();
    return this.copy;
  }

  get(key: string): Entry | undefined {
    return this.entries.get(key);
  }

  close(): void {
    this.stopping.abort(unavailable(MIRROR_CLOSED));
  }

  async [ASYNC_DISPOSE](): Promise<void> {
    this.close();
  }

  /** Replaces the copy at once, when all pages are there. Gives what differs. */
  async list(options: WaitOptions): Promise<MirrorChange[]> {
    const listed = new Map<string, Entry>();
    let revision = 0;
    for await (const page of this.kv.list({ ...this.range, ...options }).pages()) {
      for (const entry of page.entries) listed.set(nameOf(entry), entry);
      revision = page.revision;
    }
    const gone = [...this.copy]
      .filter(([name]) => !listed.has(name))
      .map(([, { key, keyBytes }]) => ({ key, keyBytes, entry: undefined }));
    const written = [...listed.values()].filter((entry) => entry.modRevision > this.revision);
    return this.apply(
      [...gone, ...written.map((entry) => ({ key: entry.key, keyBytes: entry.keyBytes, entry }))],
      revision,
    );
  }

  async follow(closed: AbortSignal, given: AbortSignal | undefined): Promise<void> {
    const { signal } = this;
    const onClosed = (): void => this.stopping.abort(unavailable(CLOSED));
    const stopListening = [onAbort(closed, onClosed), given && onAbort(given, () => this.close())];
    if (closed.aborted) onClosed();
    if (given?.aborted) this.close();
    try {
      while (!signal.aborted) {
        await retry(signal, () => this.watch());
        if (!signal.aborted) this.report(await retry(signal, () => this.list({ signal })));
      }
    } catch (error) {
      this.stopping.abort(error);
    } finally {
      for (const stop of stopListening) stop?.();
    }
  }

  /** Returns when the history that it needs is gone, or the mirror has stopped. */
  private async watch(): Promise<void> {
    const watch = this.kv.watch({ ...this.range, fromRevision: this.revision + 1, signal: this.signal });
    try {
      for await (const { events, revision } of watch.batches()) this.report(this.apply(events, revision));
    } catch (error) {
      if (!hasCode(error, 'COMPACTED')) throw error;
    }
  }

  private apply(changes: readonly Omit<MirrorChange, 'previous'>[], revision: number): MirrorChange[] {
    this.revision = revision;
    return changes.map(({ key, keyBytes, entry }) => {
      const name = nameOf({ key, keyBytes });
      const previous = this.copy.get(name);
      if (entry) this.copy.set(name, entry);
      else this.copy.delete(name);
      return { key, keyBytes, entry, previous };
    });
  }

  /** An error of the callback's ends the mirror, and must not be taken for one of the watch's. */
  private report(changes: MirrorChange[]): void {
    if (changes.length === 0 || this.signal.aborted) return;
    (async () => this.onChange(changes))().catch((error: unknown) => this.stopping.abort(error));
  }
}
