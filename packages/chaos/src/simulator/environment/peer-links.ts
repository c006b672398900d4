// Links two machines as the real host does: one connection for messages and one for fetches.
import { activeReplicaNumbers, transitionsSince } from '@strongkv/wire';
import { DELTA_MS } from '../scenarios/scenario.js';
import type { World } from '../world.js';
import type { SimulatedMachine } from './machine.js';

const nothing = (): void => {};

const dials = (dialer: SimulatedMachine, acceptor: SimulatedMachine): boolean =>
  dialer.process?.node.linkedPeers.includes(acceptor.index) ?? false;

/** A dialer that is in an earlier epoch is told of the later ones in the handshake, even if it is then turned away. */
export function spreadTransitions(world: World, machines: readonly SimulatedMachine[]): void {
  for (const dialer of machines) {
    for (const acceptor of machines.filter((each) => dials(dialer, each))) {
      const [asker, teller] = [dialer.process, acceptor.process];
      const path = world.network.path(`replica-${acceptor.index}`, `replica-${dialer.index}`);
      if (!asker || !teller || path.cuts > 0 || path.stalledUntilMs > world.timeline.nowMs) continue;
      const transitions = transitionsSince(teller.node.cluster, asker.node.cluster.epoch);
      if (transitions.length > 0) asker.run(() => asker.node.onTransitions(acceptor.index, transitions));
    }
  }
  world.timeline.after(DELTA_MS, () => spreadTransitions(world, machines));
}

export function wirePeers(dialer: SimulatedMachine, acceptor: SimulatedMachine, areOnOneSide: () => boolean): void {
  const isAdmitted = (): boolean =>
    !!acceptor.process && activeReplicaNumbers(acceptor.process.node.cluster).includes(dialer.index);
  const isAllowed = (): boolean => dials(dialer, acceptor) && isAdmitted() && areOnOneSide();
  const { network } = dialer.world;
  const [here, there] = [`replica-${dialer.index}`, `replica-${acceptor.index}`];
  const route = {
    dialer,
    acceptor,
    isAllowed,
    toAcceptor: network.path(here, there),
    toDialer: network.path(there, here),
  };

  network.add({
    ...route,
    connect: (listener, speaker, { toDialer }) => ({
      acceptorUp() {
        speaker.listeners.set(dialer, (message) => {
          toDialer.send(() => listener.node.onPeerMessage(acceptor.index, message));
        });
        speaker.node.onSubscriber(dialer.index, listener.node.cluster.epoch);
      },
      acceptorDown: () => speaker.listeners.delete(dialer),
      dialerUp: () => listener.node.onPeerLink(acceptor.index, true),
      dialerDown: () => listener.node.onPeerLink(acceptor.index, false),
    }),
  });

  network.add({
    ...route,
    connect: (fetcher, server, { toAcceptor, toDialer }) => ({
      acceptorUp: nothing,
      acceptorDown: nothing,
      dialerUp() {
        fetcher.fetchers.set(acceptor, (request) => {
          toAcceptor.send(() => {
            server.node.onFetchRequest(dialer.index, request, (own) => {
              for (const commit of own.commits) acceptor.events.onSent(acceptor, { type: 'commit', ...commit });
              const response = acceptor.events.onServed(acceptor, dialer, request, own);
              toDialer.send(() => fetcher.node.onFetchResponse(acceptor.index, response));
            });
          });
        });
      },
      dialerDown() {
        fetcher.fetchers.delete(acceptor);
        fetcher.node.onFetchLinkLost(acceptor.index);
      },
    }),
  });
}
