// From the release to this version and back, with one replica on SQLite.
import { upgradeAndRollBack } from './support/scenario.js';

await upgradeAndRollBack({});
