export { hashPassword } from './auth/passwords.js';
export { type GatewayUser, loadUsers, readUsersFile, toUsersFile, type UserRecord } from './auth/users-file.js';
export { type EtcdSourceOptions, readEtcd } from './etcd-source.js';
export { type GatewayOptions, type RunningGateway, startGateway } from './gateway.js';
export { GATEWAY_LIMITS } from './limits.js';
export type { TlsFiles } from './net/connection-admission.js';
export type { Endpoint } from './net/listener.js';
