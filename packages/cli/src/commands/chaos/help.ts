// The names that the chaos commands take. The types keep these complete, without loading the package for --help.
import type { BehaviourName, FaultKind } from '@strongkv/chaos';

export const BEHAVIOUR_HELP: Record<BehaviourName, string> = {
  equivocate: 'signs two blocks, and two votes, in one instance',
  silent: 'keeps its links open and says nothing',
  censor: 'proposes no request that holds a put',
  'lie-to-clients': 'signs false answers, and sends them first',
  'late-relay': 'holds its messages back until the last phase ends',
  replay: 'sends old messages again, and puts old requests into its blocks',
  garbage: 'sends random, cut and altered frames',
  flood: 'sends signed votes, bulk and fetches without end',
  'forge-log': 'serves a false log to peers that catch up',
  'bad-snapshot': 'says that its log is pruned, and serves altered snapshots',
};

export const FAULT_HELP: Record<FaultKind, string> = {
  kill: 'kill -9 some replicas, then restart them',
  'kill-all': 'kill -9 all at once',
  pause: 'SIGSTOP some replicas, then SIGCONT',
  partition: 'stall or reset the links between two groups',
  'one-way': 'the same, in one direction',
  delay: 'delay those links by a half to three times --delta-ms',
  'lose-replies': 'lose the replies to all clients',
  'client-flood': 'one client sends as fast as the replicas read',
};
