// Plays events to one consensus core, and gives back what it does as lines of a transcript.
import { headerHash, verifyEd25519 } from '@strongkv/wire';
import { Consensus } from '../../src/consensus/consensus.js';
import { Mempool } from '../../src/node/mempool/mempool.js';
import { DELTA, parentFrom, TestCluster, WALL } from './test-cluster.js';

export class ConsensusHarness extends TestCluster {
  nowMs = 0;
  clockErrorMs = 0;
  /** How far each member's cluster clock is from the true time. Undefined: it does not answer. */
  peerClockErrorsMs = Array(7).fill(0);
  mempool = new Mempool(verifyEd25519, (request) => request.expiresAtMs >= WALL + this.nowMs);
  /** Only what was synced. */
  disk = { record: { epoch: 0, horizon: 0 }, lockedBlock: undefined };

  /** Starts past the first quiet time and the sender's wait. */
  constructor(n, self, settings = {}) {
    super(n, settings);
    this.self = self;
    this.parent = this.genesis;
    this.restart();
    this.wait(4 * DELTA);
  }

  /** Stamped now, unless it says otherwise. */
  block(name, fields = {}) {
    return super.block(name, { timeMs: WALL + Math.max(500, this.nowMs), ...fields });
  }

  restart() {
    const { cluster, self, mempool, disk: persisted, parent } = this;
    const identity = { cluster, self, signer: this.signers[self], verify: verifyEd25519 };
    this.core = new Consensus({ ...identity, mempool, persisted, parent, accused: [], now: this.now() });
    return this.handle({ type: 'work' });
  }

  hear(from, message) {
    return this.handle({ type: 'message', from, message });
  }

  submit(request = this.request()) {
    this.mempool.add(request);
    return this.handle({ type: 'work' });
  }

  execute(parent) {
    this.parent = parent;
    return this.handle({ type: 'executed', parent });
  }

  /** The others commit a block, which we have yet to execute. */
  commitUnseen() {
    const block = this.block('unseen', { parent: this.committed ?? this.parent });
    this.committed = parentFrom(block);
    return { parent: this.committed, lines: this.hear(0, this.commit(block, [0, 1])) };
  }

  /** A block is committed, and takes us `tookMs` to execute. */
  runBlock(served, tookMs = 0) {
    const { parent, lines } = this.commitUnseen();
    lines.push(...this.wait(tookMs));
    this.mempool.onExecuted(served);
    return [...lines, ...this.execute(parent)];
  }

  /** Ticks only when the core asks for it, so a deadline that it forgets shows. */
  wait(ms) {
    const untilMs = this.nowMs + ms;
    const lines = [];
    while ((this.core.deadlineMs ?? Number.POSITIVE_INFINITY) <= untilMs) {
      this.nowMs = Math.max(this.nowMs, this.core.deadlineMs);
      lines.push(...this.handle({ type: 'tick', settledMs: this.nowMs }));
    }
    this.nowMs = untilMs;
    return lines;
  }

  handle(event) {
    const effects = this.core.handle(event, this.now());
    const query = effects.find(({ message }) => message?.type === 'clockQuery')?.message;
    const lines = effects.flatMap((effect) =>
      effect.message?.type === 'clockQuery' ? [] : (this.describe(effect) ?? []),
    );
    return query ? [...lines, ...this.answerClocks(query)] : lines;
  }

  answerClocks({ askedAtMs }) {
    const report = { type: 'clockReport', askedAtMs, height: this.core.instance.height - 1 };
    return [...this.signers.keys()].flatMap((peer) => {
      const errorMs = this.peerClockErrorsMs[peer];
      if (peer === this.self || errorMs === undefined) return [];
      return this.hear(peer, { ...report, timeMs: WALL + this.nowMs + errorMs });
    });
  }

  now() {
    return { monotonicMs: this.nowMs, wallMs: WALL + this.nowMs + this.clockErrorMs };
  }

  describe(effect) {
    switch (effect.type) {
      case 'broadcast':
        this.lastSent = effect.message;
        return this.line(effect.message);
      case 'send':
        return `to ${effect.to}: ${this.line(effect.message)}`;
      case 'save':
        return effect.sync ? this.sync(effect) : undefined;
      case 'committed':
        return `execute up to ${effect.height}`;
      case 'evidence':
        return `keep evidence against ${effect.evidence.first.signature.signer}`;
      case 'fork':
        return 'halt';
      case 'violation':
        return `drop ${effect.peer}: ${effect.reason}`;
      default:
        return undefined;
    }
  }

  sync({ record, block }) {
    this.disk = { record, lockedBlock: record.lock && (block ?? this.disk.lockedBlock) };
    const lock = record.lock ? `lock ${this.nameOf(record.lock.statement.hash)}` : 'no lock';
    return `sync view ${record.viewChange ? record.viewChange.view + 1 : 0}, horizon ${record.horizon}, ${lock}`;
  }

  line(message) {
    const statement = message.statement ?? message.certificate?.statement;
    const name = statement && this.nameOf(statement.hash);
    switch (message.type) {
      case 'proposal':
        return `propose ${this.nameOf(headerHash(message.block.header))}${message.justification ? ', justified' : ''}`;
      case 'relay': {
        const endorses = message.endorsements.some(({ signer }) => signer === this.self);
        return `${endorses ? 'endorse' : 'countersign'} ${this.nameOf(message.hash)}`;
      }
      case 'vote':
        return statement.kind === 'DECIDE' ? `decide ${name}` : `commit vote ${name}`;
      case 'decided':
        return `decision certificate ${name}`;
      case 'lock':
        return `lock ${name} of view ${statement.instance.view}`;
      case 'commit':
        return `commit certificate ${name}`;
      case 'complaint':
        return `complain of view ${message.view}`;
      case 'viewChange':
        return `view certificate ${message.view}`;
      case 'resignation':
        return `resign view ${message.view}`;
      case 'evidence':
        return 'pass evidence on';
      default:
        return `hand over ${message.requests.length}`;
    }
  }
}
