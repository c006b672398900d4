// The public library, and what only our own packages use.
export { formatDecision } from './lab/svg.js';
export * from './public.js';
