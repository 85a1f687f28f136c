import { targetSuite } from '@drover/testkit';
import { conforms } from '../../../test/support/conformance.js';
import { targetFixture } from './support/server.js';

// Here an operation takes effect only later, so faults also meet things that are half made.
const forwarding = { use_network_forwarding: true, network_forward_addresses: ['192.0.2.0/29'] };
conforms(
  'a slow LXD',
  targetSuite(targetFixture({ lag: 2, namesEntities: true }, forwarding), { repeatedReads: false }),
);
conforms('a slow Incus', targetSuite(targetFixture({ lag: 1, flavor: 'incus' })));
