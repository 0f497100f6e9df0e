# Generated from crds/src. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: enrollmentrequests.wicket.auth
spec:
  group: wicket.auth
  names:
    categories:
    - wicket
    kind: EnrollmentRequest
    plural: enrollmentrequests
    shortNames:
    - enrollment
    - enrollments
    singular: enrollmentrequest
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.label
      name: Label
      type: string
    - jsonPath: .status.sourceIP
      name: Source
      type: string
    - jsonPath: .spec.member
      name: Member
      type: string
    - jsonPath: .status.phase
      name: Phase
      type: string
    - jsonPath: .spec.scopes
      name: Scopes
      priority: 1
      type: string
    - jsonPath: .status.decidedBy
      name: Decided by
      priority: 1
      type: string
    - jsonPath: .status.userAgent
      name: User agent
      priority: 1
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      priority: 1
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: 'A request for a token: a device''s, named by its user code, or one applied by hand for a Secret.'
        properties:
          spec:
            description: The token that is asked for, and the decision on it.
            properties:
              community:
                description: The Community that the token is bound to. Optional where the Member has just one.
                maxLength: 253
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: 'must be a name: lower-case letters, digits, - and .'
                  rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
              createMember:
                description: Creates that Member on approval, instead of binding to one that exists.
                nullable: true
                properties:
                  role:
                    default: member
                    description: The new Member's role in the installation.
                    enum:
                    - owner
                    - admin
                    - member
                    type: string
                type: object
              decision:
                default: Pending
                description: Setting it needs the verb `approve` on the Member. It is final, and freezes the spec.
                enum:
                - Pending
                - Approved
                - Denied
                type: string
              gates:
                description: The Gates that the token opens, as `namespace/name`. With none, any that the Member may enter.
                items:
                  maxLength: 317
                  type: string
                  x-kubernetes-validations:
                  - message: must name a Gate as namespace/name
                    rule: self.matches('^[-a-z0-9]+/[-a-z0-9.]+$')
                maxItems: 64
                type: array
              label:
                description: What the token is for. It becomes the token's label.
                maxLength: 200
                nullable: true
                type: string
              member:
                description: 'The Member that the token stands for: asked for, or set with the decision.'
                maxLength: 253
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: 'must be a name: lower-case letters, digits, - and .'
                  rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
              scopes:
                description: The token's scopes. The approver may remove some.
                items:
                  maxLength: 64
                  type: string
                  x-kubernetes-validations:
                  - message: 'must be a scope: letters, digits and -_.:/'
                    rule: self.matches('^[-A-Za-z0-9_.:/]+$')
                maxItems: 32
                type: array
              secretName:
                description: 'On a request applied by hand: the Secret that gets the token, under the key `token`.'
                maxLength: 253
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: 'must be a name: lower-case letters, digits, - and .'
                  rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
            type: object
            x-kubernetes-validations:
            - message: a decision is final, and freezes the spec
              rule: oldSelf.decision == 'Pending' || self == oldSelf
            - message: member is required to approve a request
              rule: self.decision != 'Approved' || has(self.member)
          status:
            description: Who asked, and how far the request has come.
            nullable: true
            properties:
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
              decidedBy:
                description: Who approved or denied it.
                nullable: true
                type: string
              expiresAt:
                description: When the device's code stops working.
                format: date-time
                nullable: true
                type: string
              observedGeneration:
                description: The generation that this status describes.
                format: int64
                nullable: true
                type: integer
              phase:
                description: '`Approved` becomes `Issued` once the token has been collected or delivered.'
                enum:
                - Pending
                - Approved
                - Issued
                - Denied
                - Expired
                type: string
              sourceIP:
                description: The address that the device asked from.
                nullable: true
                type: string
              userAgent:
                description: What the device said that it is.
                nullable: true
                type: string
            type: object
        required:
        - spec
        title: EnrollmentRequest
        type: object
    selectableFields:
    - jsonPath: .status.phase
    served: true
    storage: true
    subresources:
      status: {}
