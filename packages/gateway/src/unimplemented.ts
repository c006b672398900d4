// The rest of etcd's API, with what does each job here.

interface Unimplemented {
  readonly service: string;
  readonly advice: string;
  /** Each with its path in the JSON API. */
  readonly methods: Readonly<Record<string, string>>;
}

const maintenance = (advice: string, methods: Unimplemented['methods']): Unimplemented => {
  return { service: 'Maintenance', advice, methods };
};

export const UNIMPLEMENTED: readonly Unimplemented[] = [
  {
    service: 'Auth',
    advice: 'users are in the file of --users: use "strongkv gateway-user"',
    methods: {
      AuthEnable: 'auth/enable',
      AuthDisable: 'auth/disable',
      UserAdd: 'auth/user/add',
      UserGet: 'auth/user/get',
      UserList: 'auth/user/list',
      UserDelete: 'auth/user/delete',
      UserChangePassword: 'auth/user/changepw',
    },
  },
  {
    service: 'Auth',
    advice: 'rights belong to keys: use "strongkv access"',
    methods: {
      UserGrantRole: 'auth/user/grant',
      UserRevokeRole: 'auth/user/revoke',
      RoleAdd: 'auth/role/add',
      RoleGet: 'auth/role/get',
      RoleList: 'auth/role/list',
      RoleDelete: 'auth/role/delete',
      RoleGrantPermission: 'auth/role/grant',
      RoleRevokePermission: 'auth/role/revoke',
    },
  },
  {
    service: 'Cluster',
    advice: 'use "strongkv member"',
    methods: {
      MemberAdd: 'cluster/member/add',
      MemberRemove: 'cluster/member/remove',
      MemberUpdate: 'cluster/member/update',
      MemberPromote: 'cluster/member/promote',
    },
  },
  maintenance('use "strongkv backup"', { Snapshot: 'maintenance/snapshot' }),
  maintenance('"strongkv status" shows the digest of each replica', {
    Hash: 'maintenance/hash',
    HashKV: 'maintenance/hashkv',
  }),
  maintenance('space comes back by itself after "strongkv compact"', { Defragment: 'maintenance/defragment' }),
  maintenance('the replicas choose their sender, which "strongkv status" shows', {
    MoveLeader: 'maintenance/transfer-leadership',
  }),
  maintenance('"strongkv member" shows and raises the feature version', { Downgrade: 'maintenance/downgrade' }),
];
