// Runs oidc-provider, which is certified, with one client: node provider.mjs PORT APP_ORIGIN BACK_CHANNEL_URL
// Its development login takes any name and password.
import { generateKeyPairSync } from 'node:crypto';
import Provider from 'oidc-provider';

/** @type {string[]} */
const [port, app, backChannel] = process.argv.slice(2);
const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });

/** @type {import('oidc-provider').Configuration} */
const configuration = {
  jwks: { keys: [privateKey.export({ format: 'jwk' })] },
  clients: [{
    client_id: 'shop',
    client_secret: 'a+b%c:d',
    grant_types: ['authorization_code', 'refresh_token', 'client_credentials'],
    redirect_uris: [`${app}/login/company/callback`],
    post_logout_redirect_uris: [`${app}/open/bye`],
    backchannel_logout_uri: backChannel,
    backchannel_logout_session_required: true,
  }],
  claims: { email: ['email', 'email_verified'], profile: ['groups'] },
  findAccount: (_, id) => ({ accountId: id, claims: () => ({ sub: id, email: `${id}@example.test`, email_verified: true, groups: ['staff'] }) }),
  issueRefreshToken: () => true,
  rotateRefreshToken: true,
  ttl: { AccessToken: 60 },
  // By default it calls no address on loopback.
  fetch: (url, options) => fetch(url, { ...options, dispatcher: undefined }),
  features: {
    backchannelLogout: { enabled: true },
    clientCredentials: { enabled: true },
    resourceIndicators: { getResourceServerInfo: () => ({ scope: 'orders:read', accessTokenFormat: 'jwt' }) },
  },
};

new Provider(`http://127.0.0.1:${port}`, configuration).listen(Number(port), '127.0.0.1', () => console.log('ready'));
