import type { Suite } from '../context.js';
import { main } from './main.js';

export const SUITES: readonly Suite[] = [main];
