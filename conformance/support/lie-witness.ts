// A client beside the gateway that catches the liar at it. It only reads, so the programs see no revision of its making.
import type { Testbed } from '@strongkv/chaos';
import { equalBytes, isSignedReply, type Reply, verifyEd25519 } from '@strongkv/wire';
import { defer } from '../../test/support/cleanup.js';

const READ_INTERVAL_MS = 250;
const RECENT_REPLIES = 32;
const UNWRITTEN_KEY = 'a key that nobody writes';

const contradict = (one: Reply, other: Reply): boolean =>
  equalBytes(one.requestHash, other.requestHash) &&
  one.height === other.height &&
  !equalBytes(one.outcomes, other.outcomes);

export class LieWitness {
  /** Reads that found the key, as the liar says they do. */
  believed = 0;
  private readonly caught = new Set<Reply>();
  private ofLiar: Reply[] = [];
  private ofHonest: Reply[] = [];

  constructor(
    private readonly testbed: Testbed,
    private readonly liar: number,
  ) {
    const client = testbed.connect();
    client.connection.observe((replica, event) => {
      if (event.type === 'message' && event.message.type === 'reply') this.compare(replica, event.message);
    });
    const read = async (): Promise<void> => {
      // A read may time out while the sender is replaced. That is neither a lie nor a belief in one.
      if (await client.get(UNWRITTEN_KEY).catch(() => undefined)) this.believed++;
    };
    const timer = setInterval(read, READ_INTERVAL_MS);
    defer(() => clearInterval(timer));
  }

  /** Replies with the liar's true signature that differ from an honest replica's to the same read at the same height. */
  get lies(): number {
    const { id, members } = this.testbed.cluster;
    const key = members[this.liar]?.publicKey;
    return [...this.caught].filter((reply) => key && isSignedReply(id, reply, key, verifyEd25519)).length;
  }

  private compare(replica: number, reply: Reply): void {
    if (replica === this.liar) {
      this.ofLiar = [reply, ...this.ofLiar].slice(0, RECENT_REPLIES);
      if (this.ofHonest.some((truth) => contradict(reply, truth))) this.caught.add(reply);
    } else {
      this.ofHonest = [reply, ...this.ofHonest].slice(0, RECENT_REPLIES);
      for (const lie of this.ofLiar) if (contradict(lie, reply)) this.caught.add(lie);
    }
  }
}
