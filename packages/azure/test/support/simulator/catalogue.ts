import { refuse } from './replies.js';

const size = (name, vCPUs, MemoryGB, MaxDataDiskCount, more = {}) => ({
  name,
  family: `standard${name.replace(/^Standard_|\d+|_/g, '')}Family`,
  ...{ vCPUs, MemoryGB, MaxDataDiskCount, MaxNetworkInterfaces: 2 },
  ...{ HyperVGenerations: 'V1,V2', PremiumIO: 'True', CpuArchitectureType: 'x64', ...more },
});
const old = { HyperVGenerations: 'V1', PremiumIO: 'False' };

export const sizes = [
  size('Standard_B1s', 1, 1, 2),
  size('Standard_A1', 1, 1.75, 2, old),
  size('Standard_D1', 1, 3.5, 4, old),
  size('Standard_F1s', 1, 2, 4),
  size('Standard_D2pls_v5', 2, 4, 4, { CpuArchitectureType: 'Arm64' }),
  size('Standard_D2ls_v6', 2, 4, 8, { DiskControllerTypes: 'NVMe' }),
  size('Standard_D2als_v5', 2, 4, 4, { restricted: true }),
  size('Standard_F2s_v2', 2, 4, 4),
  size('Standard_D2s_v5', 2, 8, 4),
  size('Standard_D4s_v5', 4, 16, 8),
  size('Standard_D8s_v5', 8, 32, 16, { MaxNetworkInterfaces: 4 }),
];

export const images = {
  'Canonical/ubuntu-24_04-lts/server': 'V2',
  'Canonical/ubuntu-24_04-lts/server-gen1': 'V1',
  'Canonical/UbuntuServer/16.04.0-LTS': 'V1',
  'Canonical/UbuntuServer/18.04-LTS': 'V1',
  'MicrosoftWindowsServer/WindowsServer/2016-Datacenter-Server-Core': 'V1',
};

export const locations = ['westus', 'eastus'];

export function requireLocation(location) {
  if (!locations.includes(location))
    refuse(
      400,
      'NoRegisteredProviderFound',
      `No provider for location '${location}'. The supported locations are '${locations}'.`,
    );
}

const skuOf = ({ name, family, restricted, ...capabilities }, location) => ({
  ...{ resourceType: 'virtualMachines', name, family, locations: [location] },
  capabilities: Object.entries(capabilities).map(([key, value]) => ({ name: key, value: `${value}` })),
  restrictions: restricted
    ? [{ type: 'Location', values: [location], reasonCode: 'NotAvailableForSubscription' }]
    : [],
});

const at = '/providers/Microsoft.Compute/locations/{}';
const versions = `${at}/publishers/{}/artifacttypes/vmimage/offers/{}/skus/{}/versions`;
const imageAt = ([location, ...path]) => ({
  ...{ name: '1.0.0', location },
  properties: {
    hyperVGeneration:
      images[path.slice(0, 3).join('/')] ?? refuse(404, 'NotFound', 'Artifact: VMImage was not found.'),
  },
});

export const catalogueRoutes = {
  'GET /resourceGroups/{}': (sim, { params: [name] }) => ({ name: sim.group(name), location: 'westus' }),
  'GET /providers/Microsoft.Compute': (sim) => ({
    resourceTypes: ['virtualMachines', ...(sim.settings.managedDisks === false ? [] : ['disks'])].map(
      (resourceType) => ({ resourceType }),
    ),
  }),
  'GET /providers/Microsoft.Compute/skus'(sim, { url }) {
    if (sim.settings.isStack) refuse(400, 'InvalidApiVersionParameter');
    const location = /^location eq '(.*)'$/.exec(url.searchParams.get('$filter'))[1];
    const value = [
      { resourceType: 'disks', name: 'Premium_LRS' },
      ...sizes.map((each) => skuOf(each, location)),
    ];
    return { value: locations.includes(location) ? value : [] };
  },
  [`GET ${at}/vmSizes`](_, { params: [location] }) {
    requireLocation(location);
    const value = sizes
      .filter(({ name }) => !/ls_v/.test(name))
      .map((each) => ({
        name: each.name,
        numberOfCores: each.vCPUs,
        memoryInMB: each.MemoryGB * 1024,
        maxDataDiskCount: each.MaxDataDiskCount,
      }));
    return { value };
  },
  [`GET ${at}/usages`]: (sim) => ({
    value: Object.entries(sim.quotas).map(([value, limit]) => ({
      unit: 'Count',
      name: { value },
      limit,
      currentValue: 0,
    })),
  }),
  [`GET ${versions}`]: (_, { params }) => [{ name: imageAt(params).name, location: params[0] }],
  [`GET ${versions}/{}`]: (_, { params }) => imageAt(params),
};
