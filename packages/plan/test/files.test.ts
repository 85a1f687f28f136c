// One file, so that the providers are imported once.
import './files/endpoints.js';
import './files/forklift.js';
import './files/plans.js';
