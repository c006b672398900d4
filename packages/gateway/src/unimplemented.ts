// The rest of etcd's API, with what does each job here.

const words = (text: string): string[] => text.trim().split(/\s+/);
const of = (service: string, methods: string, advice: string): [string, string][] =>
  words(methods).map((method) => [`/${service}/${method}`, advice]);

const AUTH_METHODS = `
  AuthEnable AuthDisable AuthStatus UserAdd UserGet UserList UserDelete UserChangePassword UserGrantRole UserRevokeRole
  RoleAdd RoleGet RoleList RoleDelete RoleGrantPermission RoleRevokePermission`;

/** By the method's path. */
export const UNIMPLEMENTED: ReadonlyMap<string, string> = new Map([
  ...of('etcdserverpb.Auth', AUTH_METHODS, 'rights belong to keys: use "strongkv access"'),
  ...of('etcdserverpb.Auth', 'Authenticate', 'connect without a user; "strongkv access" sets the rights of its key'),
  ...of('etcdserverpb.Cluster', 'MemberAdd MemberRemove MemberUpdate MemberPromote', 'use "strongkv member"'),
  ...of('etcdserverpb.Maintenance', 'Snapshot', 'use "strongkv backup"'),
  ...of('etcdserverpb.Maintenance', 'Hash HashKV', '"strongkv status" shows the digest of each replica'),
  ...of('etcdserverpb.Maintenance', 'Defragment', 'space comes back by itself after "strongkv compact"'),
  ...of('etcdserverpb.Maintenance', 'MoveLeader', 'the replicas choose their sender, which "strongkv status" shows'),
  ...of('etcdserverpb.Maintenance', 'Downgrade', '"strongkv member" shows and raises the feature version'),
  ...of('v3lockpb.Lock', 'Lock Unlock', 'use the lock recipe of a client library, or "strongkv lock"'),
  ...of(
    'v3electionpb.Election',
    'Campaign Proclaim Leader Observe Resign',
    'use the election recipe of a client library, or "strongkv elect"',
  ),
]);
