// One client: the production vote on virtual links, and the history of its calls.
import { ClientCore, type ClientPorts, type Settlement } from '#client';
import type { ClientLink } from '#replica';
import { ClientMessage, type Command, isReadOnly, type Outcome, type Signer } from '#wire';
import type { Operation } from '../check/history.js';
import type { Machine } from './machine.js';
import type { Process } from './network.js';
import { verifyStandIn } from './stand-in-keys.js';
import type { World } from './world.js';

export class Caller implements Process, ClientPorts {
  readonly process = this;
  readonly core: ClientCore;
  /** By replica. */
  readonly links = new Map<number, (message: ClientMessage) => void>();
  readonly history: Operation[] = [];
  private readonly session: Uint8Array;
  private timer = 0;

  constructor(
    private readonly world: World,
    readonly index: number,
    private readonly signer: Signer,
  ) {
    this.session = new Uint8Array(16).fill(index + 1);
    this.core = new ClientCore({ cluster: world.cluster, signer, verify: verifyStandIn, session: this.session }, this);
  }

  get name(): string {
    return `client-${this.index}`;
  }

  call(command: Command, timeoutMs: number, then: (outcome: Outcome | undefined) => void): void {
    const { timeline, trace } = this.world;
    const started = { client: this.index, command, invokedAt: timeline.nowMs };
    trace?.(`${this.name} calls ${command.type}`);
    this.core.submit(command, { timeoutMs }, (settlement: Settlement) => {
      const outcome = settlement.type === 'agreed' ? settlement.outcome : undefined;
      trace?.(
        `${this.name} gets ${settlement.type === 'agreed' ? `revision ${outcome?.revision}` : settlement.error.code}`,
      );
      // Any other error claims that nothing changed. Leaving the call out puts that claim to the test.
      const isUnknown = settlement.type === 'failed' && settlement.error.code === 'OUTCOME_UNKNOWN';
      if (outcome) this.history.push({ ...started, completedAt: timeline.nowMs, outcome });
      else if (isUnknown && !isReadOnly(command)) this.history.push({ ...started, completedAt: undefined, outcome });
      then(outcome);
    });
  }

  connectTo(machine: Machine): void {
    const { network } = this.world;
    const { core, links, session } = this;
    const replica = machine.index;
    const [here, there] = [this.name, `replica-${replica}`];
    network.add({
      ...{
        dialer: this,
        acceptor: machine,
        toAcceptor: network.path(here, there),
        toDialer: network.path(there, here),
      },
      connect: (_caller, { node }, { toAcceptor, toDialer }) => {
        const timeMs = node.blockTimeMs;
        const link: ClientLink = {
          key: this.signer.publicKey,
          session,
          send(message) {
            toDialer.send(() => core.receive(replica, message));
            if (message.type === 'reply') machine.witness.onReply(machine, message);
          },
        };
        return {
          acceptorUp: () => node.onClientLink(link, true),
          acceptorDown: () => node.onClientLink(link, false),
          dialerUp() {
            links.set(replica, (message) => toAcceptor.send(() => node.onClientMessage(link, message)));
            core.linkUp(replica, timeMs);
          },
          dialerDown() {
            links.delete(replica);
            core.linkDown(replica, new Error('the link broke'));
          },
        };
      },
    });
  }

  run(action: () => void): void {
    action();
  }

  now(): number {
    return this.world.timeline.nowMs;
  }

  wakeAt(monotonicMs: number): void {
    const timer = ++this.timer;
    this.world.timeline.at(monotonicMs, () => {
      if (timer === this.timer) this.core.tick();
    });
  }

  defer(run: () => void): void {
    this.world.timeline.after(0, run);
  }

  send(replica: number, frame: Uint8Array): void {
    this.links.get(replica)?.(ClientMessage.decode(frame));
  }
}
