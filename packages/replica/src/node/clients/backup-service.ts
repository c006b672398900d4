// Hands the parts of a snapshot to an admin who is making a backup.
import { type PartRequest, ProtocolViolation, toByteString } from '@strongkv/wire';
import { REPLICA_LIMITS } from '../../limits.js';
import type { ClientLink } from '../ports.js';
import type { Checkpointer } from '../snapshots/checkpointer.js';

const pinHolderOf = (link: ClientLink): string => toByteString(link.key) + toByteString(link.session);

export class BackupService {
  private readonly openRequests = new WeakMap<ClientLink, number>();

  constructor(
    private readonly checkpointer: Checkpointer,
    private readonly mayRead: (key: Uint8Array, height: number) => boolean,
  ) {}

  /** Throws ProtocolViolation if the link should be closed. */
  receive(link: ClientLink, request: PartRequest): void {
    const open = this.openRequests.get(link) ?? 0;
    if (open >= REPLICA_LIMITS.openPartRequests) throw new ProtocolViolation('too many parts are asked for at once');
    this.openRequests.set(link, open + 1);
    const respond = (data: Uint8Array | undefined): void => {
      this.openRequests.set(link, (this.openRequests.get(link) ?? 1) - 1);
      link.send({ type: 'part', height: request.checkpoint.height, part: request.part, data });
    };
    if (this.mayRead(link.key, request.checkpoint.height)) this.checkpointer.serve(pinHolderOf(link), request, respond);
    else respond(undefined);
  }

  disconnect(link: ClientLink): void {
    if (this.openRequests.has(link)) this.checkpointer.pins.end(pinHolderOf(link));
  }
}
