// The watch that users see: a start at a linearizable revision, and then one event at a time.
import { copyBytes, type KeyEvent, type KeyRange } from '@strongkv/wire';
import { onAbort } from '../../abort.js';
import type { Span } from '../../core/watches/watch-poller.js';
import type { Watch, WatchBatch, WatchEvent } from '../../types/index.js';
import { type Fields, flagOf, optionsOf, positiveOrUnset, RANGE_FIELDS, rangeOf, targetOf } from '../arguments.js';
import { type CallRunner, WAIT_OPTIONS } from '../call-runner.js';
import { ASYNC_DISPOSE } from '../disposal.js';
import { entryOf, textOf } from '../kv/entry.js';
import { listOperation } from '../kv/operations.js';
import { EventSpanStream } from './event-span-stream.js';

const TARGET_FIELDS = ['key', ...RANGE_FIELDS] as const;
const OPTIONS = [...TARGET_FIELDS, 'fromRevision', 'previous', ...WAIT_OPTIONS];

export function watchOf(runner: CallRunner, options: unknown): Watch {
  const fields = optionsOf(options, OPTIONS);
  const { start, end } = 'key' in fields ? targetOf(fields, '') : rangeOf(fields, '');
  return new KeyWatch(runner, { start: copyBytes(start), end: copyBytes(end) }, fields);
}

class KeyWatch implements Watch {
  readonly ready: Promise<number>;
  private readonly stopping = new AbortController();
  private readonly stream: Promise<EventSpanStream>;
  private readonly stopListening: (() => void)[];

  constructor(runner: CallRunner, range: KeyRange, fields: Fields) {
    const { connection } = runner;
    const fromRevision = positiveOrUnset(fields.fromRevision, 'fromRevision');
    const previous = flagOf(fields.previous, 'previous');
    const { signal: given } = runner.termsOf(fields);
    const { signal } = this.stopping;
    const causes = given ? [given, connection.closed] : [connection.closed];
    this.stopListening = causes.map((cause) => onAbort(cause, () => this.close()));
    if (given?.aborted) this.close();

    // Reading the range tests the key's rights. A write that overtook the read would fall before the watch's start.
    const probe = { ...listOperation({ limit: 1, keysOnly: true }), range };
    const releaseWrites = fromRevision === 0 ? connection.core.holdWrites() : undefined;
    const read = runner.run(probe, { signal, timeoutMs: fields.timeoutMs }).finally(releaseWrites);
    this.ready = read.then(({ outcome }) => outcome.revision);
    this.stream = this.ready.then((revision) => {
      return new EventSpanStream(connection, { range, fromRevision: fromRevision || revision + 1, previous }, signal);
    });
    // The error reaches whoever iterates or awaits `ready`. It must not end the process of one who does so later.
    this.stream.catch(() => this.release());
  }

  close(): void {
    this.stopping.abort();
    this.release();
  }

  async [ASYNC_DISPOSE](): Promise<void> {
    this.close();
  }

  async *batches(): AsyncGenerator<WatchBatch> {
    for await (const { events, revision } of this.spans()) yield { events: events.map(eventOf), revision };
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<WatchEvent> {
    for await (const { events } of this.spans()) {
      for (const event of events) if (!this.stopping.signal.aborted) yield eventOf(event);
    }
  }

  private async *spans(): AsyncGenerator<Span> {
    try {
      yield* await this.stream;
    } catch (error) {
      if (!this.stopping.signal.aborted) throw error;
    } finally {
      this.close();
    }
  }

  private release(): void {
    for (const stop of this.stopListening) stop();
  }
}

function eventOf({ deleted, entry: written, previous: replaced }: KeyEvent): WatchEvent {
  const common = {
    key: textOf(written.key),
    keyBytes: copyBytes(written.key),
    revision: written.modRevision,
    previous: replaced && entryOf(replaced),
  };
  return deleted
    ? { type: 'delete', ...common, entry: undefined }
    : { type: 'put', ...common, entry: entryOf(written) };
}
