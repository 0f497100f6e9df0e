openapi: 3.1.0
info:
  title: Wicket portal
  version: v1alpha1
  license: {name: Apache-2.0, identifier: Apache-2.0}
  description: |
    Bodies are JSON or forms, of at most 64 KiB, and an empty field of a form or query counts as absent. A credential is a
    token or an access token as `Authorization: Bearer`, or the session cookie.

    Errors are RFC 9457 problem documents, except on the OAuth endpoints, which use OAuth's shape.
    Any route may answer 503 in an outage or before setup, and a request that changes something
    is refused with 403 if a browser says that it comes from another site. `members.manage` is held by an owner's or
    admin's session, and by their tokens with the scope `admin`.
security: [{bearer: []}, {session: []}]
paths:
  /health:
    get:
      tags: [Discovery]
      summary: Whether the portal can reach its database
      security: []
      responses:
        "200": {description: It can, content: {application/json: {schema: {type: object, required: [status, version]}}}}
        default: &problem {$ref: "#/components/responses/Problem"}
  /openapi.json:
    get:
      tags: [Discovery]
      summary: This description
      security: []
      responses: &object
        "200": {description: The document, content: {application/json: {schema: {type: object}}}}
        default: *problem
  /.well-known/oauth-authorization-server:
    get: {tags: [Discovery], summary: OAuth metadata (RFC 8414), security: [], responses: *object}
  /.well-known/jwks.json:
    get: {tags: [Discovery], summary: The keys that verify access tokens and assertions, security: [], responses: *object}
  /api/admin/signing-keys/rotate:
    post:
      tags: [Discovery]
      summary: Start signing with a new key. Owners only
      responses: &done
        "204": {description: Done}
        default: *problem

  /api/bootstrap/status:
    get:
      tags: [Setup]
      summary: Whether the installation is waiting for setup
      security: []
      responses:
        "200":
          description: Once false, false for good
          content: {application/json: {schema: {type: object, required: [needsSetup], properties: {needsSetup: {type: boolean}}}}}
        default: *problem
  /api/bootstrap/check:
    post:
      tags: [Setup]
      summary: Check the setup token, sent as bearer, and leave it unused. 403 once setup is over
      security: [{bearer: []}]
      responses:
        "204": {description: The token is good}
        default: *problem
  /api/bootstrap/setup:
    post:
      tags: [Setup]
      summary: Create the owner, with the setup token as bearer. 403 once setup is over
      security: [{bearer: []}]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [name, email, password]
              additionalProperties: false
              properties:
                name: {type: string, minLength: 1}
                email: {type: string}
                password: {type: string, minLength: 8}
                community: {type: [string, "null"], description: The name of a first community}
      responses:
        "201":
          description: The owner, and an admin token
          content:
            application/json:
              schema:
                type: object
                required: [member, token]
                properties: {member: {type: object}, token: {$ref: "#/components/schemas/Credential"}}
        default: *problem

  /auth/login:
    get:
      tags: [Sign-in]
      summary: The login page
      security: []
      responses: &page
        "200": {description: The page, content: {text/html: {schema: {type: string}}}}
        "303": {description: The browser is sent on}
        default: *problem
    post:
      tags: [Sign-in]
      summary: Sign in with a password. Sets the session cookie
      security: []
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [email, password]
              properties:
                email: {type: string}
                password: {type: string}
                totp: {type: [string, "null"], description: A code from the authenticator or a recovery code}
                expiresIn: &seconds {type: [integer, "null"], minimum: 0, maximum: 4294967295, description: Seconds until it ends}
                gate: &gate {type: [string, "null"], pattern: "^[a-z0-9.-]{1,253}/[a-z0-9.-]{1,253}$", description: "A Gate, as namespace/name"}
                community: &community {type: [string, "null"], description: "Needed if the Member has several"}
      responses:
        "200": {description: Signed in, content: {application/json: {schema: {$ref: "#/components/schemas/AccessTokens"}}}}
        default: *problem
  /auth/logout:
    get: {tags: [Sign-in], summary: A page with the button that signs out, security: [], responses: *page}
    post: {tags: [Sign-in], summary: End this sign-in at the portal and at every Gate, security: [{}, {bearer: []}, {session: []}], responses: *done}
  /auth/me:
    get:
      tags: [Sign-in]
      summary: The caller, and the credential that they called with
      responses:
        "200": {description: The caller, content: {application/json: {schema: {$ref: "#/components/schemas/Me"}}}}
        default: *problem
  /auth/audience:
    get:
      tags: [Sign-in]
      summary: Whether an origin is that of a Gate that the caller's credential is meant for
      parameters: [{name: origin, in: query, required: true, schema: {type: string}}]
      responses:
        "200":
          description: The answer
          content:
            application/json:
              schema: {type: object, required: [intended], properties: {intended: {type: boolean}}}
        default: *problem
  /members/{name}/sessions:
    parameters: [&name {name: name, in: path, required: true, schema: {type: string}}]
    get:
      tags: [Sign-in]
      summary: List a Member's sessions
      responses: &credentials
        "200":
          description: Newest first
          content: {application/json: {schema: {type: array, items: &credential {$ref: "#/components/schemas/Credential"}}}}
        default: *problem
    delete: {tags: [Sign-in], summary: End all of a Member's sessions, responses: *done}
  /members/{name}/sessions/{id}:
    parameters: [*name, &id {name: id, in: path, required: true, schema: {type: string}}]
    delete: {tags: [Sign-in], summary: End one session, responses: *done}

  /auth/authorize:
    get:
      tags: [OAuth]
      summary: Sign a person in, and ask for their consent to a third-party client
      security: []
      parameters: &authorizationRequest
        - {name: response_type, in: query, schema: {enum: [code]}}
        - {name: client_id, in: query, schema: {type: string}, description: "From `/auth/register`, or a metadata document's URL"}
        - {name: redirect_uri, in: query, schema: {type: string}}
        - {name: code_challenge, in: query, schema: {type: string}}
        - {name: code_challenge_method, in: query, schema: {enum: [S256]}}
        - {name: resource, in: query, schema: {type: string}, description: "The URL of an `OAuth` route, or of its Gate"}
        - {name: scope, in: query, schema: {type: string}}
        - {name: state, in: query, schema: {type: string}}
      responses:
        "200": {description: The consent page, content: {text/html: {}}}
        "303": {description: "To the login page, or back to the client with an error"}
        default: &authorizationRefused
          description: The client or its redirect URI cannot be used
          content: {text/html: {}, application/json: {}, application/problem+json: {}}
    post:
      tags: [OAuth]
      summary: The consent page's form, which only that page sends
      security: []
      parameters: *authorizationRequest
      responses:
        "303": {description: "To the login page, or back to the client with a code or an error"}
        default: *authorizationRefused
  /auth/register:
    post:
      tags: [OAuth]
      summary: Register a third-party client (RFC 7591)
      security: []
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [redirect_uris]
              properties:
                redirect_uris: {type: array, minItems: 1, maxItems: 10, items: {type: string}}
                client_name: {type: [string, "null"]}
                grant_types: {type: [array, "null"], items: {type: string}}
      responses:
        "201": {description: A public client, content: {application/json: {schema: {type: object, required: [client_id, redirect_uris]}}}}
        default: {$ref: "#/components/responses/OAuthError"}
  /auth/token:
    post:
      tags: [OAuth]
      summary: The code, device, refresh and token-exchange grants; without a grant, access tokens for the caller's session
      security: [{}, {session: []}]
      requestBody:
        content:
          application/x-www-form-urlencoded:
            schema:
              type: object
              properties:
                grant_type:
                  enum: ["urn:ietf:params:oauth:grant-type:device_code", refresh_token, "urn:ietf:params:oauth:grant-type:token-exchange", session, authorization_code]
                client_id: {type: string, description: "A third-party client's, or `wicket-cli`"}
                code: {type: string}
                code_verifier: {type: string}
                redirect_uri: {type: string}
                resource: {type: string}
                scope: {type: string, description: "At a third-party client's refresh, fewer scopes for the access token"}
                device_code: {type: string}
                refresh_token: {type: string}
                subject_token: {type: string, description: An access token to exchange for a gateway token}
                subject_token_type: {enum: ["urn:ietf:params:oauth:token-type:access_token", "urn:ietf:params:oauth:token-type:jwt"]}
                gate: {type: string, description: "A Gate, as namespace/name. `audience` means the same"}
                community: {type: string}
      responses: &token
        "200": {description: A token, content: {application/json: {schema: {$ref: "#/components/schemas/OAuthToken"}}}}
        default: &oauthError {$ref: "#/components/responses/OAuthError"}
  /auth/introspect:
    post:
      tags: [OAuth]
      summary: Describe a credential to its Member or to members.manage (RFC 7662)
      requestBody: &named
        required: true
        content:
          application/x-www-form-urlencoded:
            schema: {type: object, required: [token], properties: {token: {type: string, minLength: 1}}}
      responses:
        "200": {description: Its state, content: {application/json: {schema: {type: object, required: [active]}}}}
        default: *oauthError
  /auth/revoke:
    post:
      tags: [OAuth]
      summary: End a credential that the caller holds (RFC 7009)
      security: []
      requestBody: *named
      responses: {"200": {description: "It no longer works, if it ever did"}, default: *oauthError}

  /enroll:
    get: {tags: [Enrollment], summary: The page that takes a device's code, security: [], responses: *page}
    post:
      tags: [Enrollment]
      summary: Ask for a token as a device (RFC 8628)
      security: []
      requestBody:
        content:
          application/x-www-form-urlencoded:
            schema:
              type: object
              properties:
                client_id: &client {enum: [wicket-cli]}
                label: {type: string, maxLength: 128, description: What the approver sees}
                labelHint: {description: "Text that stands in for a missing label, cut to 128 characters"}
                scope: {type: string, description: Scopes with spaces between}
      responses:
        "200":
          description: The codes
          content:
            application/json:
              schema: {type: object, required: [device_code, user_code, verification_uri, verification_uri_complete, expires_in, interval]}
        default: *oauthError
  /enroll/poll:
    post:
      tags: [Enrollment]
      summary: Collect the token. Until then, 400 with authorization_pending, slow_down, access_denied or expired_token
      security: []
      requestBody:
        required: true
        content:
          application/x-www-form-urlencoded:
            schema: {type: object, required: [device_code], properties: {device_code: {type: string, minLength: 1}}}
      responses: *token
  /enroll/withdraw:
    post:
      tags: [Enrollment]
      summary: Withdraw a request, as the device that made it. One that has ended already is no error
      security: []
      requestBody:
        required: true
        content:
          application/x-www-form-urlencoded:
            schema: {type: object, required: [device_code], properties: {device_code: {type: string, minLength: 1}}}
      responses:
        "204": {description: Nobody can approve it now}
        default: *problem
  /enroll/pending:
    get:
      tags: [Enrollment]
      summary: List the devices that are waiting. Needs members.manage
      responses:
        "200":
          description: Oldest first
          content: {application/json: {schema: {type: array, items: &enrollment {$ref: "#/components/schemas/Enrollment"}}}}
        default: *problem
  /enroll/approve:
    post:
      tags: [Enrollment]
      summary: Approve a device. Needs members.manage
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [user_code, member]
              additionalProperties: false
              properties:
                user_code: {type: string}
                uid: {type: [string, "null"], description: "Approve only the request that has this uid"}
                member: {type: string}
                createMember:
                  description: "Create the Member: true, a role, or {role}"
                  anyOf: [{type: [boolean, string, "null"]}, {type: object, additionalProperties: false, properties: {role: &role {enum: [member, admin, owner]}}}]
                scopes: {type: [array, string, "null"], items: {type: string}, description: "Some of those asked for. Absent: all of them"}
                gates: &gates {type: [array, string, "null"], items: {type: string}, description: "The Gates that it opens. Absent: any"}
                community: *community
      responses: &decided
        "200": {description: The request as decided, content: {application/json: {schema: *enrollment}}}
        default: *problem
  /enroll/reject:
    post:
      tags: [Enrollment]
      summary: Deny a device. Needs members.manage
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [user_code], properties: {user_code: {type: string}}}}}
      responses: *decided

  /members/{name}/tokens:
    parameters: [*name]
    get: {tags: [Tokens], summary: List a Member's tokens, responses: *credentials}
    post:
      tags: [Tokens]
      summary: Make a token
      requestBody: &newToken {content: {application/json: {schema: {$ref: "#/components/schemas/NewToken"}}}}
      responses: &created
        "201": {description: "The token, with `plaintext` this once", content: {application/json: {schema: *credential}}}
        default: *problem
    delete: {tags: [Tokens], summary: Revoke all of a Member's tokens, responses: *done}
  /members/{name}/tokens/{id}:
    parameters: [*name, *id]
    get:
      tags: [Tokens]
      summary: Describe a token
      responses: &one
        "200": {description: The token, content: {application/json: {schema: *credential}}}
        default: *problem
    delete: {tags: [Tokens], summary: Revoke a token, responses: *done}
  /members/{name}/rotate-token:
    parameters: [*name]
    post: {tags: [Tokens], summary: Revoke all of a Member's tokens and make one, requestBody: *newToken, responses: *one}
  /api/admin/tokens:
    get: {tags: [Tokens], summary: List everyone's admin tokens. Needs members.manage, responses: *credentials}
    post:
      tags: [Tokens]
      summary: Make an admin token for the caller. It takes no other scope, and no Gate or community. Needs members.manage
      requestBody: *newToken
      responses: *created
  /api/admin/tokens/{id}:
    parameters: [*id]
    get: {tags: [Tokens], summary: Describe an admin token. Needs members.manage, responses: *one}
    delete: {tags: [Tokens], summary: Revoke an admin token. Needs members.manage, responses: *done}

  /auth/gateway-token:
    post:
      tags: [Gateway tokens]
      summary: Get a gateway token with an access token
      security: [{bearer: []}]
      requestBody:
        content: {application/json: {schema: {type: object, properties: {gate: *gate, community: *community}}}}
      responses: &gatewayToken
        "200":
          description: A gateway token
          content: {application/json: {schema: {type: object, required: [gatewayToken, expiresAt]}}}
        default: *problem
  /auth/gateway-token/refresh:
    post: {tags: [Gateway tokens], summary: Swap the gateway token sent as bearer for a new one, security: [{bearer: []}], responses: *gatewayToken}
  /members/{name}/gateway-tokens:
    parameters: [*name]
    get: {tags: [Gateway tokens], summary: List a Member's gateway tokens, responses: *credentials}
    delete: {tags: [Gateway tokens], summary: Revoke all of a Member's gateway tokens, responses: *done}
  /members/{name}/gateway-tokens/{id}:
    parameters: [*name, *id]
    delete: {tags: [Gateway tokens], summary: Revoke one gateway token, responses: *done}
  /members/{name}/oauth-clients:
    parameters: [*name]
    get: {tags: [OAuth], summary: "List the third-party clients that a Member has allowed, each with its `clientId` and `redirectUri`", responses: *credentials}
    delete: {tags: [OAuth], summary: Revoke all of a Member's third-party clients, responses: *done}
  /members/{name}/oauth-clients/{id}:
    parameters: [*name, *id]
    delete: {tags: [OAuth], summary: Revoke one third-party client at one Gate, responses: *done}

  /api/access/policies:
    get:
      tags: [Access]
      summary: List the AccessPolicies that the caller is eligible for
      responses: {"200": {description: In order of name, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/AccessPolicy"}}}}}, default: *problem}
  /api/access/requests:
    get:
      tags: [Access]
      summary: List the caller's requests and those that they approve, or with members.manage all
      responses: {"200": {description: Newest first, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/AccessRequest"}}}}}, default: *problem}
    post:
      tags: [Access]
      summary: Ask for a policy's group for a while
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [policy, duration, reason]
              properties:
                policy: {type: string}
                duration: {type: string, description: Such as 30m or 1h}
                reason: {type: string, description: One line of at most 500 bytes}
      responses: {"201": {description: The request, content: {application/json: {schema: {$ref: "#/components/schemas/AccessRequest"}}}}, default: *problem}
  /api/access/requests/{name}:
    parameters: [*name]
    get:
      tags: [Access]
      summary: Describe a request
      responses: {"200": {description: The request, content: {application/json: {schema: {$ref: "#/components/schemas/AccessRequest"}}}}, default: *problem}
  /api/access/requests/{name}/approve:
    parameters: [*name]
    post:
      tags: [Access]
      summary: Approve a request, as one of its policy's approvers
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                uid: {type: [string, "null"], description: Refuses a request that has replaced the one with this uid}
      responses: {"200": {description: The request, content: {application/json: {schema: {$ref: "#/components/schemas/AccessRequest"}}}}, default: *problem}
  /api/access/requests/{name}/deny:
    parameters: [*name]
    post:
      tags: [Access]
      summary: Deny a request, as one of its policy's approvers
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                uid: {type: [string, "null"], description: Refuses a request that has replaced the one with this uid}
      responses: {"200": {description: The request, content: {application/json: {schema: {$ref: "#/components/schemas/AccessRequest"}}}}, default: *problem}
  /api/access/requests/{name}/end:
    parameters: [*name]
    post:
      tags: [Access]
      summary: Withdraw a request, or end its access early
      responses: {"200": {description: The request, content: {application/json: {schema: {$ref: "#/components/schemas/AccessRequest"}}}}, default: *problem}
  /api/admin/gates/{namespace}/{name}/who-can:
    parameters: [{name: namespace, in: path, required: true, schema: {type: string}}, *name]
    get:
      tags: [Access]
      summary: Who can reach each of a Gate's routes, and why. Needs members.manage
      parameters:
        - {name: method, in: query, schema: {type: string}, description: "With `path`, only for this request"}
        - {name: path, in: query, schema: {type: string}}
        - {name: format, in: query, schema: {enum: [json, csv]}}
      responses:
        "200": {description: In order of Member, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Reach"}}}, text/csv: {}}}
        default: *problem

  /api/communities:
    get:
      tags: [Communities]
      summary: List the communities that the caller manages
      responses: {"200": {description: In order of name, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Community"}}}}}, default: *problem}
    post:
      tags: [Communities]
      summary: Add a community. Needs members.manage
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                name: {type: [string, "null"], description: By default made from displayName}
                displayName: {type: string}
                ownersManage: {type: boolean}
      responses: {"201": {description: The community, content: {application/json: {schema: {$ref: "#/components/schemas/Community"}}}}, default: *problem}
  /api/communities/{name}:
    parameters: [*name]
    get:
      tags: [Communities]
      summary: Describe a community
      responses: {"200": {description: The community, content: {application/json: {schema: {$ref: "#/components/schemas/Community"}}}}, default: *problem}
    patch:
      tags: [Communities]
      summary: Change the fields given. An empty displayName removes it. Needs members.manage
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                displayName: {type: [string, "null"]}
                ownersManage: {type: [boolean, "null"]}
      responses: {"200": {description: The community, content: {application/json: {schema: {$ref: "#/components/schemas/Community"}}}}, default: *problem}
    delete:
      tags: [Communities]
      summary: Delete a community, and end its sessions and tokens. Owners of the installation only
      responses: *done
  /api/communities/{name}/members:
    parameters: [*name]
    get:
      tags: [Communities]
      summary: List a community's members
      responses: {"200": {description: In order of name, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/CommunityMember"}}}}}, default: *problem}
  /api/communities/{name}/members/{member}:
    parameters: [*name, {name: member, in: path, required: true, schema: {type: string}}]
    put:
      tags: [Communities]
      summary: Set a Member's role there. Adding one needs members.manage
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [role]
              properties:
                role: {enum: [owner, admin, member]}
      responses: *done
    delete:
      tags: [Communities]
      summary: Take a Member out of the community
      responses: *done
  /api/invites:
    get:
      tags: [Communities]
      summary: List the invites of the communities that the caller manages
      parameters: [{name: community, in: query, schema: {type: string}}]
      responses: {"200": {description: "In order of name, without their links", content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Invite"}}}}}, default: *problem}
    post:
      tags: [Communities]
      summary: Make an invite
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [community]
              properties:
                community: {type: string}
                role: {enum: [owner, admin, member, null]}
                maxUses: {type: [integer, "null"], minimum: 1, maximum: 1000000}
                ttl: {type: [string, "null"], description: Such as 12h or 7d}
      responses: {"201": {description: "The invite, with its link", content: {application/json: {schema: {$ref: "#/components/schemas/Invite"}}}}, default: *problem}
  /api/invites/{name}:
    parameters: [*name]
    get:
      tags: [Communities]
      summary: Describe an invite
      responses: {"200": {description: "The invite, with its link", content: {application/json: {schema: {$ref: "#/components/schemas/Invite"}}}}, default: *problem}
    delete:
      tags: [Communities]
      summary: Revoke an invite
      responses: *done

  /api/admin/oauth-providers:
    get:
      tags: [Providers]
      summary: List the providers. Owners only
      responses:
        "200":
          description: In order of name
          content: {application/json: {schema: {type: array, items: &provider {$ref: "#/components/schemas/Provider"}}}}
        default: *problem
    post:
      tags: [Providers]
      summary: Add a provider. Owners only
      requestBody:
        required: true
        content:
          application/json:
            schema: {allOf: [&providerChange {$ref: "#/components/schemas/ProviderChange"}], required: [name, type, clientID]}
      responses:
        "201": &aProvider {description: "The provider, without its secret", content: {application/json: {schema: *provider}}}
        default: *problem
  /api/admin/oauth-providers/{name}:
    parameters: [*name]
    get: {tags: [Providers], summary: Describe a provider. Owners only, responses: {"200": *aProvider, default: *problem}}
    patch:
      tags: [Providers]
      summary: Change the fields given. A null removes one. Owners only
      requestBody: {content: {application/json: {schema: *providerChange}}}
      responses: {"200": *aProvider, default: *problem}
    delete: {tags: [Providers], summary: "Delete a provider, and end the sessions that began there. Owners only", responses: *done}
  /auth/backchannel-logout/{provider}:
    post:
      tags: [Providers]
      summary: OpenID Connect back-channel logout
      security: []
      parameters: [{name: provider, in: path, required: true, schema: {type: string}}]
      requestBody:
        required: true
        content:
          application/x-www-form-urlencoded:
            schema: {type: object, required: [logout_token], properties: {logout_token: {type: string, minLength: 1}}}
      responses: {"200": {description: The sessions that it names have ended}, default: *oauthError}

  /api/admin/audit:
    get:
      tags: [Audit]
      summary: Read the audit log. Needs members.manage
      parameters:
      - {name: actor, in: query, schema: {type: string}}
      - {name: action, in: query, schema: {type: string}, description: "An action, or a noun such as `token`"}
      - {name: target, in: query, schema: {type: string}}
      - {name: community, in: query, schema: {type: string}}
      - {name: source, in: query, schema: {type: string}}
      - {name: since, in: query, allowEmptyValue: true, schema: {type: string, format: date-time}}
      - {name: until, in: query, allowEmptyValue: true, schema: {type: string, format: date-time}}
      - {name: after, in: query, allowEmptyValue: true, schema: {type: integer, format: int64}, description: "Only later ids, oldest first"}
      - {name: before, in: query, allowEmptyValue: true, schema: {type: integer, format: int64}, description: Only earlier ids}
      - {name: limit, in: query, allowEmptyValue: true, schema: {type: integer, format: int64}, description: "100 by default, and at most 1000 without `format`"}
      - {name: format, in: query, allowEmptyValue: true, schema: {enum: [csv, json]}, description: "A file of every match, oldest first"}
      responses:
        "200":
          description: Newest first
          content:
            application/json: {schema: {type: array, items: {$ref: "#/components/schemas/AuditRecord"}}}
            text/csv: {schema: {type: string}}
        default: *problem

components:
  securitySchemes:
    bearer: {type: http, scheme: bearer}
    session: {type: apiKey, in: cookie, name: wicket_session}
  responses:
    Problem:
      description: A refusal, with its cause in `detail`
      content:
        application/problem+json: &problemDocument
          schema:
            type: object
            required: [type, title, status, detail, traceId]
            properties: {type: &text {type: string}, title: *text, status: {type: integer}, detail: *text, traceId: *text}
    OAuthError:
      description: A refusal in OAuth's shape
      content:
        application/json:
          schema: {type: object, required: [error, error_description], properties: {error: *text, error_description: *text}}
        application/problem+json: *problemDocument
  schemas:
    NewToken:
      type: object
      additionalProperties: false
      properties:
        label: {type: [string, "null"], maxLength: 128}
        scopes: {type: [array, string, "null"], items: {type: string}, description: "A list, or names with spaces between"}
        gates: *gates
        community: *community
        webhookPath: {type: [string, "null"], pattern: ^/, description: Makes it a webhook token for this path}
        expiresAt: {type: [string, "null"], format: date-time}
        expiresIn: *seconds
    OAuthToken:
      type: object
      required: [access_token, token_type]
      properties: {access_token: *text, token_type: *text, refresh_token: *text, scope: *text, expires_in: {type: integer}}
    AccessTokens:
      type: object
      required: [accessToken, refreshToken, expiresAt]
      properties:
        accessToken: *text
        refreshToken: *text
        expiresAt: &time {type: string, format: date-time}
        sessionExpiresAt: *time
        member: {type: object}
    Me:
      type: object
      required: [id, name, role, groups, communities, permissions, credential]
      properties:
        id: *text
        name: *text
        displayName: &maybe {type: [string, "null"]}
        email: *maybe
        role: *role
        groups: &names {type: array, items: *text}
        communities: {type: array, items: {type: object, properties: {name: *text, role: *role}}}
        permissions: *names
        credential: *credential
    Credential:
      type: object
      required: [id, kind, member, label, origin, scope, scopes, gates, createdAt, lastUsedAt, expiresAt, current]
      properties:
        id: *text
        kind: {enum: [session, token, access, gateway, oauthCode]}
        member: *text
        label: *maybe
        origin: {enum: [password, provider, link, derived, declared, imported, device, enrollment, api, rotation, setup]}
        creator: *maybe
        parent: {type: [string, "null"], description: The id of the credential that made it}
        scope: *text
        scopes: *names
        gates: *names
        community: *maybe
        webhookPath: *maybe
        provider: *maybe
        address: *maybe
        userAgent: *maybe
        createdAt: *time
        lastUsedAt: &maybeTime {type: [string, "null"], format: date-time}
        expiresAt: *maybeTime
        current: {type: boolean, description: This request was made with it}
        paused: {type: boolean, description: "It does not work until its Member signs in again, or its request is restored"}
        plaintext: *text
    AccessPolicy:
      type: object
      required: [name, group, maxDuration]
      properties: {name: *text, group: *text, maxDuration: *text}
    AccessRequest:
      type: object
      required: [name, uid, member, policy, duration, reason, phase, createdAt, mayDecide]
      properties:
        name: *text
        uid: *text
        member: *text
        policy: *text
        group: *maybe
        duration: *text
        reason: *text
        phase: {enum: [Pending, Active, Denied, Refused, Expired, Ended]}
        cause: {type: [string, "null"], description: Why it has finished}
        createdAt: *time
        decidedBy: *maybe
        expiresAt: *maybeTime
        mayDecide: {type: boolean, description: The caller can approve or deny it}
    Reach:
      type: object
      required: [gate, path, methods, member, why, credentials, scopes, limitedToNetworks]
      properties:
        gate: *text
        route: {type: [integer, "null"], description: "Its position in `routes`. Null for the requests that match none"}
        path: *text
        methods: *names
        member: {type: [string, "null"], description: Null where anyone gets in}
        email: *maybe
        community: *maybe
        why: *names
        until: *maybeTime
        credentials: *names
        scopes: *names
        limitedToNetworks: {type: boolean}
        tools: {type: [array, "null"], items: {type: string}, description: The names and patterns that are open to them}
    Community:
      type: object
      required: [id, name, ownersManage]
      properties: {id: *text, name: *text, displayName: *maybe, ownersManage: {type: boolean}}
    CommunityMember:
      type: object
      required: [name, role]
      properties: {name: *text, displayName: *maybe, email: *maybe, role: {enum: [owner, admin, member]}}
    Invite:
      type: object
      required: [name, community, role, phase, uses]
      properties:
        name: *text
        community: *text
        role: {enum: [owner, admin, member]}
        phase: {enum: [Open, Expired, UsedUp, Revoked]}
        uses: {type: integer}
        maxUses: {type: [integer, "null"]}
        expiresAt: *maybeTime
        link: *text
    Enrollment:
      type: object
      required: [user_code, phase, scopes, gates, createdAt, expiresAt]
      properties:
        user_code: *text
        uid: *maybe
        label: *maybe
        phase: {enum: [Pending, Approved, Issued, Denied, Expired]}
        scopes: *names
        gates: *names
        sourceIP: *maybe
        userAgent: *maybe
        decidedBy: *maybe
        createdAt: *time
        expiresAt: *time
    ProviderChange:
      description: The fields of an OAuthProvider's spec, with the name and the client secret
      type: object
      additionalProperties: false
      properties:
        name: *text
        type: {enum: [GitHub, Gitea, OIDC, github, gitea, oidc]}
        displayName: *maybe
        enabled: {type: [boolean, "null"]}
        url: *maybe
        clientID: *text
        clientSecret: {type: [string, "null"], description: "Written to the Secret `{name}-oauth`"}
        clientSecretRef: &maybeObject {type: [object, "null"]}
        scopes: {type: [array, "null"], items: *text}
        caBundleRef: *maybeObject
        claims: *maybeObject
        trustEmail: {type: [boolean, "null"]}
        signUp: *maybeObject
        endSession: {type: [boolean, "null"]}
        promptConsent: {type: [boolean, "null"]}
    Provider:
      description: Also has the other fields of its spec
      type: object
      required: [name, type, clientID, callbackURL, ready]
      properties:
        name: *text
        type: {enum: [GitHub, Gitea, OIDC]}
        clientID: *text
        callbackURL: *text
        ready: {type: boolean}
        message: {type: [string, "null"], description: Why it is not ready}
        managedBy: *maybe
    AuditRecord:
      type: object
      required: [id, time, source, action, metadata]
      properties:
        id: {type: integer}
        time: *time
        source: *text
        actor: *maybe
        action: *text
        target: *maybe
        community: *maybe
        address: *maybe
        metadata: {type: object, additionalProperties: *text}
