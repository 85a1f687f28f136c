import { packageBuild } from '../../tools/tsup-preset.js';

export default packageBuild({
  index: 'src/index.ts',
  http: 'src/http/index.ts',
  morphing: 'src/morphing/index.ts',
  options: 'src/options/index.ts',
  toolkit: 'src/toolkit/index.ts',
  xml: 'src/xml/index.ts',
});
