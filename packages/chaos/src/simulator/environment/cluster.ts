// The replicas, clients and liars of one run, wired together. It tells the checks and the liars all that happens.
import type { Report } from '@strongkv/replica';
import type { FetchRequest, FetchResponse, PeerMessage, Reply, Signer, StrongKvError } from '@strongkv/wire';
import { Plot } from '../adversary/adversary.js';
import { Schemers } from '../adversary/attack-scheduler.js';
import { Censors } from '../adversary/censoring-senders.js';
import { ClockLies } from '../adversary/clock-lies.js';
import { Archive } from '../adversary/message-archive.js';
import { OldQuorumLiars } from '../adversary/old-quorum.js';
import { Impostors } from '../adversary/reply-forger.js';
import { AccessChecker } from '../checkers/access-checker.js';
import { Referee } from '../checkers/safety-checker.js';
import { Inspector } from '../checkers/snapshot-checker.js';
import { TimeChecker } from '../checkers/time-checker.js';
import { Storm } from '../faults/fault-injector.js';
import { DELTA_MS, range, seatsIn } from '../scenarios/scenario.js';
import { describeMessage, describeReport } from '../trace.js';
import { CLIENT, type World } from '../world.js';
import { Caller } from './client.js';
import { standInSigner } from './fake-signatures.js';
import { Machine, type Witness } from './machine.js';
import { spreadTransitions, wirePeers } from './peer-links.js';

const FIRST_USER_NAME = 0xd0;

export class Deployment implements Witness {
  readonly referee: Referee;
  readonly inspector: Inspector;
  readonly access: AccessChecker | undefined;
  readonly machines: Machine[];
  readonly honest: Machine[];
  /** They run the workload. */
  readonly callers: Caller[];
  /** It changes the members. Its calls are no part of the history. */
  readonly admin: Caller;
  /** All that are connected. */
  readonly clients: Caller[] = [];
  readonly counts = { earlyEndings: 0, fullEndings: 0, views: 0, epochs: 0, evidence: 0 };
  private readonly archive: Archive;
  private readonly liars:
    | { plot: Plot; schemers: Schemers | Censors; impostors: Impostors; clocks: ClockLies }
    | undefined;
  private readonly oldQuorum: OldQuorumLiars | undefined;
  private readonly time: TimeChecker;
  private nextClient: number;

  constructor(private readonly world: World) {
    const { liars, liarStyle, clients, users = 0, censorship, oldQuorum } = world.scenario;
    const hasSchemers = liars.length > 0 && liarStyle === 'schemers';
    this.referee = new Referee(world);
    this.inspector = new Inspector(world);
    this.archive = new Archive(world, {
      onHonestVote: (vote) => this.referee.onHonestVote(vote),
      onPossible: (certificate, record) => {
        this.referee.onPossible(certificate, record);
        this.liars?.schemers.onPossible(certificate);
      },
    });
    this.time = new TimeChecker(world, this.archive);
    this.honest = range(seatsIn(world.scenario))
      .filter((index) => !liars.includes(index))
      .map((index) => new Machine(world, this, index, false));
    const twins =
      liarStyle !== 'twins'
        ? []
        : liars.flatMap((liar) => [false, true].map((isSecond) => new Machine(world, this, liar, isSecond)));
    this.machines = [...this.honest, ...twins];
    this.callers = range(clients).map((index) => {
      return new Caller(world, index, index < clients - users ? CLIENT : standInSigner(FIRST_USER_NAME + index));
    });
    this.admin = new Caller(world, clients, CLIENT);
    this.nextClient = clients + 1;
    this.access = users > 0 ? new AccessChecker(world, this.callers.slice(-users)) : undefined;
    const plot = hasSchemers ? new Plot(world, this.archive, this.honest) : undefined;
    this.liars = plot && {
      plot,
      schemers: censorship ? new Censors(plot, censorship) : new Schemers(plot),
      impostors: new Impostors(plot),
      clocks: new ClockLies(plot),
    };
    this.oldQuorum = oldQuorum && new OldQuorumLiars(world, this.archive, this.honest);
  }

  start(): void {
    const { machines } = this;
    const storm = new Storm(this.world, machines);
    for (const dialer of machines) {
      for (const acceptor of machines.filter(({ index }) => index !== dialer.index)) {
        wirePeers(dialer, acceptor, () => storm.areOnOneSide(dialer, acceptor));
      }
    }
    const hasChanges = this.world.epochs.length > 1;
    if (hasChanges) spreadTransitions(this.world, machines);
    for (const caller of hasChanges ? [...this.callers, this.admin] : this.callers) this.connect(caller);
    storm.schedule();
    for (const machine of machines) machine.start();
    this.liars?.schemers.start();
    this.oldQuorum?.start();
  }

  /** One that no fault cuts off. */
  addClient(signer: Signer): Caller {
    const caller = new Caller(this.world, this.nextClient++, signer);
    this.connect(caller);
    this.world.network.update();
    return caller;
  }

  onStarted(machine: Machine): void {
    this.access?.onOtherState(machine);
  }

  onSent(machine: Machine, message: PeerMessage): void {
    this.world.trace?.(`${machine.name} sends ${describeMessage(message)}`);
    this.archive.add(machine.index, message);
    if (message.type === 'clockQuery') this.liars?.clocks.answer(machine, message);
    else this.liars?.schemers.overhear(machine, message);
  }

  onReply(machine: Machine, reply: Reply): void {
    this.liars?.impostors.overhear(reply);
    if (machine.trap)
      this.world.timeline.after(machine.random.between(0, DELTA_MS), () => machine.reach('after an answer'));
  }

  onReport(machine: Machine, report: Report): void {
    this.world.trace?.(`${machine.name} ${describeReport(report)}`);
    machine.process?.followCircle();
    if (!machine.isHonest) return;
    if (report.type === 'epoch') this.counts.epochs = Math.max(this.counts.epochs, report.cluster.epoch);
    if (!this.oldQuorum?.onReport(report)) this.referee.onReport(machine, report);
    this.inspector.onReport(machine, report);
    if (report.type === 'executed') this.time.onExecuted(report.commit);
    if (report.type === 'executed' || report.type === 'rebuilt') this.access?.onOtherState(machine);
    if (report.type === 'locked') this.counts[report.early ? 'earlyEndings' : 'fullEndings']++;
    if (report.type === 'view') this.counts.views = Math.max(this.counts.views, report.view);
    if (report.type === 'evidence') this.counts.evidence = 1;
  }

  onDropped(machine: Machine, peer: number, reason: string): void {
    this.world.trace?.(`${machine.name} drops replica-${peer}: ${reason}`);
    if (this.oldQuorum?.onDropped(machine, peer)) return;
    if (machine.isHonest) this.referee.checkBlame(machine, peer, reason);
    this.liars?.plot.hangUp(machine, peer);
  }

  onHalted(machine: Machine, cause: StrongKvError): void {
    this.referee.onHalted(machine, cause);
  }

  onFetch(machine: Machine, peer: number, request: FetchRequest): boolean {
    const { liars } = this;
    if (liars === undefined || !this.world.scenario.liars.includes(peer)) return false;
    const lie = this.oldQuorum?.falseLog(machine, peer, request);
    if (lie) liars.plot.reach(machine, liars.plot.awkwardDelayMs(), ({ node }) => node.onFetchResponse(peer, lie));
    else liars.schemers.onFetch(machine, peer, request);
    return true;
  }

  onServed(server: Machine, fetcher: Machine, request: FetchRequest, response: FetchResponse): FetchResponse {
    return this.oldQuorum?.falseLog(fetcher, server.index, request) ?? response;
  }

  private connect(caller: Caller): void {
    // Twins hear different clients, and so propose different blocks.
    const heard = this.machines.filter(({ isHonest, isSecondTwin }) => {
      return isHonest || isSecondTwin === (caller.index % 2 === 1);
    });
    for (const machine of heard) caller.connectTo(machine);
    this.liars?.impostors.connect(caller);
    this.clients.push(caller);
  }
}
