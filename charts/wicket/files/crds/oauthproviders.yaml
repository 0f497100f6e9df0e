# Generated from crds/src. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: oauthproviders.wicket.auth
spec:
  group: wicket.auth
  names:
    categories:
    - wicket
    kind: OAuthProvider
    plural: oauthproviders
    singular: oauthprovider
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.type
      name: Type
      type: string
    - jsonPath: .spec.url
      name: URL
      type: string
    - jsonPath: .status.callbackURL
      name: Callback
      priority: 1
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: 'A place where people sign in: GitHub, Gitea or any OpenID Connect issuer.'
        properties:
          spec:
            description: Where the provider is, Wicket's client there, and who may sign up through it.
            properties:
              caBundleRef:
                description: Certificates to trust for this provider, beside the public roots.
                nullable: true
                properties:
                  key:
                    default: ca.crt
                    description: The key that holds the certificates, as PEM.
                    maxLength: 253
                    type: string
                    x-kubernetes-validations:
                    - message: 'must be a key of a Secret: letters, digits and -_.'
                      rule: self.matches('^[-A-Za-z0-9_.]+$')
                  name:
                    description: A Secret in this resource's namespace.
                    maxLength: 253
                    type: string
                    x-kubernetes-validations:
                    - message: 'must be a name: lower-case letters, digits, - and .'
                      rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                required:
                - name
                type: object
              claims:
                description: The claims to read from an OIDC provider that does not use the usual names.
                nullable: true
                properties:
                  email:
                    description: In place of `email`.
                    maxLength: 256
                    nullable: true
                    type: string
                  groups:
                    description: In place of `groups`.
                    maxLength: 256
                    nullable: true
                    type: string
                  login:
                    description: In place of `preferred_username`.
                    maxLength: 256
                    nullable: true
                    type: string
                  name:
                    description: In place of `name`.
                    maxLength: 256
                    nullable: true
                    type: string
                type: object
              clientID:
                description: The client id that the provider gave Wicket.
                maxLength: 512
                minLength: 1
                type: string
              clientSecretRef:
                description: The client secret.
                properties:
                  key:
                    description: The key within it.
                    maxLength: 253
                    type: string
                    x-kubernetes-validations:
                    - message: 'must be a key of a Secret: letters, digits and -_.'
                      rule: self.matches('^[-A-Za-z0-9_.]+$')
                  name:
                    description: The Secret, in this resource's namespace.
                    maxLength: 253
                    type: string
                    x-kubernetes-validations:
                    - message: 'must be a name: lower-case letters, digits, - and .'
                      rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                required:
                - key
                - name
                type: object
              displayName:
                description: The name on the sign-in button.
                maxLength: 200
                nullable: true
                type: string
              enabled:
                default: true
                description: Whether people can sign in with it.
                type: boolean
              endSession:
                description: Signing out of Wicket also signs out of an OIDC provider, at its `end_session_endpoint`.
                type: boolean
              promptConsent:
                description: 'Whether a sign-in sends `prompt=consent`. Absent: only where a refresh token needs it.'
                nullable: true
                type: boolean
              scopes:
                description: The scopes to ask for, in place of the usual ones for the type.
                items:
                  maxLength: 256
                  minLength: 1
                  type: string
                maxItems: 32
                type: array
              signUp:
                description: 'Who becomes a Member by signing in. Absent: nobody.'
                nullable: true
                properties:
                  anyone:
                    default: false
                    description: Everyone with an account at the provider.
                    type: boolean
                  community:
                    description: The Community that new Members join.
                    maxLength: 253
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: 'must be a name: lower-case letters, digits, - and .'
                      rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                  emailDomains:
                    description: People with a verified address at any of these domains.
                    items:
                      maxLength: 253
                      minLength: 1
                      type: string
                    maxItems: 128
                    type: array
                  groups:
                    description: 'People in any of these groups, as the provider names them: `acme`, `acme:sre`.'
                    items:
                      maxLength: 256
                      minLength: 1
                      type: string
                    maxItems: 128
                    type: array
                type: object
              trustEmail:
                default: false
                description: Take addresses as verified where the provider does not say. Only if its users cannot choose their own.
                type: boolean
              type:
                description: '`GitHub` covers Enterprise Server, and `Gitea` covers Forgejo.'
                enum:
                - GitHub
                - Gitea
                - OIDC
                type: string
              url:
                description: 'The issuer for OIDC; the base URL for Gitea and GitHub Enterprise Server. Absent: github.com.'
                maxLength: 2048
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: must be an http or https URL without a query
                  rule: self.matches('^(?i)https?://[^/?#@ ]+[^?# ]*$')
            required:
            - clientID
            - clientSecretRef
            - type
            type: object
            x-kubernetes-validations:
            - message: url is required for Gitea and OIDC
              rule: self.type == 'GitHub' || has(self.url)
            - message: endSession is only for OIDC
              rule: self.type == 'OIDC' || !has(self.endSession) || !self.endSession
          status:
            description: Whether people can sign in through the provider.
            nullable: true
            properties:
              callbackURL:
                description: The redirect URL to register at the provider.
                nullable: true
                type: string
              conditions:
                description: '`Ready` says whether the resource is in effect, and if not, why.'
                items:
                  description: Condition contains details for one aspect of the current state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition transitioned from one status to another. This should be when the underlying condition changed.  If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation that the condition was set based upon. For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date with respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating the reason for the condition's last transition. Producers of specific condition types may define expected values and meanings for this field, and whether the values are considered a guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              observedGeneration:
                description: The generation that this status describes.
                format: int64
                nullable: true
                type: integer
            type: object
        required:
        - spec
        title: OAuthProvider
        type: object
    served: true
    storage: true
    subresources:
      status: {}
