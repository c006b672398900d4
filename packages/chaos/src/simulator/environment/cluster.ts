// The replicas, clients and liars of one run, wired together. It tells the checks and the liars all that happens.
import type { NodeReport } from '@strongkv/replica';
import type { FetchRequest, FetchResponse, PeerMessage, Reply, Signer, StrongKvError } from '@strongkv/wire';
import { Adversary } from '../adversary/adversary.js';
import { AttackScheduler } from '../adversary/attack-scheduler.js';
import { CensoringSenders } from '../adversary/censoring-senders.js';
import { ClockLies } from '../adversary/clock-lies.js';
import { MessageArchive } from '../adversary/message-archive.js';
import { OldQuorumLiars } from '../adversary/old-quorum.js';
import { ReplyForger } from '../adversary/reply-forger.js';
import { AccessChecker } from '../checkers/access-checker.js';
import { SafetyChecker } from '../checkers/safety-checker.js';
import { SnapshotChecker } from '../checkers/snapshot-checker.js';
import { TimeChecker } from '../checkers/time-checker.js';
import { FaultInjector } from '../faults/fault-injector.js';
import { DELTA_MS, range, replicaCountOf } from '../scenarios/scenario.js';
import { describeMessage, describeReport } from '../trace.js';
import { CLIENT, type World } from '../world.js';
import { SimulatedClient } from './client.js';
import { standInSigner } from './fake-signatures.js';
import { type MachineListener, SimulatedMachine } from './machine.js';
import { spreadTransitions, wirePeers } from './peer-links.js';

const FIRST_USER_NAME = 0xd0;

export class SimulatedCluster implements MachineListener {
  readonly safety: SafetyChecker;
  readonly inspector: SnapshotChecker;
  readonly access: AccessChecker | undefined;
  readonly machines: SimulatedMachine[];
  readonly honest: SimulatedMachine[];
  /** They run the workload. */
  readonly callers: SimulatedClient[];
  /** It changes the members. Its calls are no part of the history. */
  readonly admin: SimulatedClient;
  /** All that are connected. */
  readonly clients: SimulatedClient[] = [];
  readonly counts = { earlyEndings: 0, fullEndings: 0, views: 0, epochs: 0, evidence: 0 };
  private readonly archive: MessageArchive;
  private readonly liars:
    | {
        adversary: Adversary;
        schemers: AttackScheduler | CensoringSenders;
        replyForger: ReplyForger;
        clocks: ClockLies;
      }
    | undefined;
  private readonly oldQuorum: OldQuorumLiars | undefined;
  private readonly time: TimeChecker;
  private nextClient: number;

  constructor(private readonly world: World) {
    const { liars, liarStyle, clients, users = 0, censorship, oldQuorum } = world.scenario;
    const hasSchemers = liars.length > 0 && liarStyle === 'schemers';
    this.safety = new SafetyChecker(world);
    this.inspector = new SnapshotChecker(world);
    this.archive = new MessageArchive(world, {
      onHonestVote: (vote) => this.safety.onHonestVote(vote),
      onPossible: (certificate, record) => {
        this.safety.onPossible(certificate, record);
        this.liars?.schemers.onPossible(certificate);
      },
    });
    this.time = new TimeChecker(world, this.archive);
    this.honest = range(replicaCountOf(world.scenario))
      .filter((index) => !liars.includes(index))
      .map((index) => new SimulatedMachine(world, this, index, false));
    const twins =
      liarStyle !== 'twins'
        ? []
        : liars.flatMap((liar) => [false, true].map((isSecond) => new SimulatedMachine(world, this, liar, isSecond)));
    this.machines = [...this.honest, ...twins];
    this.callers = range(clients).map((index) => {
      return new SimulatedClient(
        world,
        index,
        index < clients - users ? CLIENT : standInSigner(FIRST_USER_NAME + index),
      );
    });
    this.admin = new SimulatedClient(world, clients, CLIENT);
    this.nextClient = clients + 1;
    this.access = users > 0 ? new AccessChecker(world, this.callers.slice(-users)) : undefined;
    const adversary = hasSchemers ? new Adversary(world, this.archive, this.honest) : undefined;
    this.liars = adversary && {
      adversary,
      schemers: censorship ? new CensoringSenders(adversary, censorship) : new AttackScheduler(adversary),
      replyForger: new ReplyForger(adversary),
      clocks: new ClockLies(adversary),
    };
    this.oldQuorum = oldQuorum && new OldQuorumLiars(world, this.archive, this.honest);
  }

  start(): void {
    const { machines } = this;
    const injector = new FaultInjector(this.world, machines);
    for (const dialer of machines) {
      for (const acceptor of machines.filter(({ index }) => index !== dialer.index)) {
        wirePeers(dialer, acceptor, () => injector.areOnOneSide(dialer, acceptor));
      }
    }
    const hasChanges = this.world.epochs.length > 1;
    if (hasChanges) spreadTransitions(this.world, machines);
    for (const caller of hasChanges ? [...this.callers, this.admin] : this.callers) this.connect(caller);
    injector.schedule();
    for (const machine of machines) machine.start();
    this.liars?.schemers.start();
    this.oldQuorum?.start();
  }

  /** One that no fault cuts off. */
  addClient(signer: Signer): SimulatedClient {
    const caller = new SimulatedClient(this.world, this.nextClient++, signer);
    this.connect(caller);
    this.world.network.update();
    return caller;
  }

  onStarted(machine: SimulatedMachine): void {
    this.access?.onOtherState(machine);
  }

  onSent(machine: SimulatedMachine, message: PeerMessage): void {
    this.world.trace?.(`${machine.name} sends ${describeMessage(message)}`);
    this.archive.add(machine.index, message);
    if (message.type === 'clockQuery') this.liars?.clocks.answer(machine, message);
    else this.liars?.schemers.observe(machine, message);
  }

  onReply(machine: SimulatedMachine, reply: Reply): void {
    this.liars?.replyForger.observe(reply);
    if (machine.plannedCrash)
      this.world.timeline.after(machine.random.between(0, DELTA_MS), () => machine.reach('after an answer'));
  }

  onReport(machine: SimulatedMachine, report: NodeReport): void {
    this.world.trace?.(`${machine.name} ${describeReport(report)}`);
    machine.process?.followLinkedPeers();
    if (!machine.isHonest) return;
    if (report.type === 'epoch') this.counts.epochs = Math.max(this.counts.epochs, report.cluster.epoch);
    if (!this.oldQuorum?.onReport(report)) this.safety.onReport(machine, report);
    this.inspector.onReport(machine, report);
    if (report.type === 'executed') this.time.onExecuted(report.commit);
    if (report.type === 'executed' || report.type === 'rebuilt') this.access?.onOtherState(machine);
    if (report.type === 'locked') this.counts[report.early ? 'earlyEndings' : 'fullEndings']++;
    if (report.type === 'view') this.counts.views = Math.max(this.counts.views, report.view);
    if (report.type === 'evidence') this.counts.evidence = 1;
  }

  onDropped(machine: SimulatedMachine, peer: number, reason: string): void {
    this.world.trace?.(`${machine.name} drops replica-${peer}: ${reason}`);
    if (this.oldQuorum?.onDropped(machine, peer)) return;
    if (machine.isHonest) this.safety.checkBlame(machine, peer, reason);
    this.liars?.adversary.hangUp(machine, peer);
  }

  onHalted(machine: SimulatedMachine, cause: StrongKvError): void {
    this.safety.onHalted(machine, cause);
  }

  onFetch(machine: SimulatedMachine, peer: number, request: FetchRequest): boolean {
    const { liars } = this;
    if (liars === undefined || !this.world.scenario.liars.includes(peer)) return false;
    const lie = this.oldQuorum?.falseLog(machine, peer, request);
    if (lie)
      liars.adversary.reach(machine, liars.adversary.delayNearDeadlineMs(), ({ node }) =>
        node.onFetchResponse(peer, lie),
      );
    else liars.schemers.onFetch(machine, peer, request);
    return true;
  }

  onServed(
    server: SimulatedMachine,
    fetcher: SimulatedMachine,
    request: FetchRequest,
    response: FetchResponse,
  ): FetchResponse {
    return this.oldQuorum?.falseLog(fetcher, server.index, request) ?? response;
  }

  private connect(caller: SimulatedClient): void {
    // Twins hear different clients, and so propose different blocks.
    const heard = this.machines.filter(({ isHonest, isSecondTwin }) => {
      return isHonest || isSecondTwin === (caller.index % 2 === 1);
    });
    for (const machine of heard) caller.connectTo(machine);
    this.liars?.replyForger.connect(caller);
    this.clients.push(caller);
  }
}
