// Links two machines as the real host does: one connection for messages and one for fetches.
import type { Machine } from './machine.js';

const nothing = (): void => {};

export function wirePeers(dialer: Machine, acceptor: Machine, isAllowed: () => boolean): void {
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
        speaker.node.onListener(dialer.index);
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
            server.node.onFetchRequest(request, (response) => {
              for (const commit of response.commits) acceptor.witness.onSent(acceptor, { type: 'commit', ...commit });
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
