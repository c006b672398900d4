// The gateways that clients may use, dealt out among the replicas. In etcd each member has its own client URLs, and
// tools tell the leader by the member that answers. So each gateway stands for some of the members.
import { networkInterfaces } from 'node:os';

export class AdvertisedUrls {
  /** Sorted, so that gateways agree in whatever order each was given them. */
  private readonly urls: readonly string[];
  private readonly own: string | undefined;

  constructor(given: readonly string[], listenUrl: string) {
    this.urls = given.length > 0 ? [...new Set(given)].sort() : [listenUrl];
    this.own = this.urls.find((url) => url === listenUrl) ?? this.urls.find((url) => isOnThisMachine(url, listenUrl));
  }

  ofReplica(index: number, replicas: number): string[] {
    const groups = Math.min(replicas, this.urls.length);
    return this.urls.filter((_, position) => position % groups === index % groups);
  }

  /** A gateway that cannot tell which of the URLs is its own stands for all replicas. */
  standsFor(index: number, replicas: number): boolean {
    return this.own === undefined || this.ofReplica(index, replicas).includes(this.own);
  }
}

function isOnThisMachine(url: string, listenUrl: string): boolean {
  if (!URL.canParse(url) || !URL.canParse(listenUrl)) return false;
  const { hostname, port } = new URL(url);
  const addresses = Object.values(networkInterfaces()).flatMap((each) => each?.map(({ address }) => address) ?? []);
  return port === new URL(listenUrl).port && ['localhost', ...addresses].includes(hostname.replace(/^\[|\]$/g, ''));
}
