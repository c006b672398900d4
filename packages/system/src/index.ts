export { createLogger, droppedLogLines } from './logger.js';
export { ConnectionCapacity, type FileNeeds } from './open-files.js';
export { type CertificateFiles, type Credentials, loadOwnCertificate } from './tls/own-certificate.js';
export { readCertificates } from './tls/pem.js';
