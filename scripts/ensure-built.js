// Installs and builds when needed, so that `npm start` and `npm test` work alone in a fresh clone.
import '../bin/check-node.js';
import { build, install, isBuilt, isInstalled } from './steps.js';

if (!isInstalled()) install();
if (!isBuilt()) build();
