// The reads of one key, which share their scans and their counts.
import { weightOfEntries } from '../calls/byte-limit.js';
import type { ClusterBackend, Timeouts } from '../cluster-backend.js';
import { gatewayError, hasReason } from '../errors.js';
import { GATEWAY_LIMITS } from '../limits.js';
import { Status } from '../status.js';
import type { OperationOf } from './commands.js';
import { type GatheringCall, PagedRead, type RangeAnswer, type ReadingCall } from './paged-read.js';
import { RangeCounter } from './range-counter.js';
import { SharedScans } from './shared-scans.js';

type Range = OperationOf<'range'>;

export class RangeReader {
  private readonly scans: SharedScans;
  private readonly counter: RangeCounter;

  constructor(
    private readonly backend: ClusterBackend,
    timeouts: Timeouts,
  ) {
    this.scans = new SharedScans(backend, timeouts);
    this.counter = new RangeCounter(backend);
  }

  async read(command: Range, call: GatheringCall): Promise<RangeAnswer> {
    const answer = await this.scans.read(command, () => this.readAlone(command, call));
    call.hold(weightOfEntries(answer.kvs));
    return answer;
  }

  begin(command: Range, call: ReadingCall): PagedRead {
    return new PagedRead(this.backend, this.counter, command, call);
  }

  private async readAlone(command: Range, call: GatheringCall): Promise<RangeAnswer> {
    for (let tries = 0; tries <= GATEWAY_LIMITS.rereads; tries++) {
      try {
        return await this.begin(command, call).gather((bytes) => call.hold(bytes));
      } catch (error) {
        // A client that asked for the present must not hear that it is gone.
        if (command.revision !== 0 || !hasReason(error, 'compacted')) throw error;
      }
    }
    throw gatewayError(Status.Unavailable, 'compactions keep overtaking this read: try again, or read less at a time');
  }
}
