export { type GatewayOptions, type RunningGateway, startGateway } from './gateway.js';
export type { TlsFiles } from './grpc/connection-admission.js';
export type { Endpoint } from './grpc/listener.js';
