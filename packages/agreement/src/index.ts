export * from './dolev-strong.js';
