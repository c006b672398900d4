// Compiles bench/ against the packages in dist/.
import { compile } from './compile.js';

compile('bench');
