import './styles/base.css';
import './styles/controls.css';
import './styles/cluster.css';
import './styles/activity.css';
import './styles/keys.css';
import { render } from 'preact';
import { App } from './app.js';

render(<App />, document.body);
