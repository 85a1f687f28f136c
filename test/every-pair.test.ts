import * as azure from '../packages/azure/test/support/cloud.js';
import * as kubevirt from '../packages/kubevirt/test/support/cluster.js';
import * as classic from '../packages/oci-classic/test/support/site.js';
import * as openstack from '../packages/openstack/test/support/conformance.js';
import { fileSource } from '../packages/ova/test/support/fixture.js';
import * as ovirt from '../packages/ovirt/test/support/engine.js';
import * as vsphere from '../packages/vsphere/test/support/vcenter.js';
import { toEveryTarget } from './support/pairs.js';

toEveryTarget({
  ova: fileSource,
  openstack: openstack.sourceFixture('swift_backups', 0),
  vsphere: vsphere.sourceFixture({}),
  ovirt: ovirt.sourceFixture({}, 0),
  kubevirt: kubevirt.sourceFixture({ isTracked: true }),
  // OCI Classic takes only a machine that boots by BIOS.
  azure: azure.sourceFixture({}, 0, { disk: { properties: { hyperVGeneration: 'V1' } } }),
  'oci-classic': classic.sourceFixture(),
});
