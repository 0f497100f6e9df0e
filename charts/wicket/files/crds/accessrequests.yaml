# Generated from crds/src. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: accessrequests.wicket.auth
spec:
  group: wicket.auth
  names:
    categories:
    - wicket
    kind: AccessRequest
    plural: accessrequests
    singular: accessrequest
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.member
      name: Member
      type: string
    - jsonPath: .spec.policy
      name: Policy
      type: string
    - jsonPath: .spec.duration
      name: Duration
      type: string
    - jsonPath: .status.phase
      name: Phase
      type: string
    - jsonPath: .status.expiresAt
      name: Until
      type: string
    - jsonPath: .spec.reason
      name: Why
      priority: 1
      type: string
    - jsonPath: .status.decidedBy
      name: Decided by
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
        description: A Member's request to be in an AccessPolicy's group for a while.
        properties:
          spec:
            description: What is asked for, and the decision on it.
            properties:
              decision:
                default: Pending
                description: Setting it needs the verb `approve` on the policy. It is final.
                enum:
                - Pending
                - Approved
                - Denied
                type: string
              duration:
                description: How long, from the decision.
                maxLength: 40
                type: string
                x-kubernetes-validations:
                - message: must be a duration like 90s, 15m, 12h or 30d
                  rule: self.matches('^([0-9]{1,9}[smhd]){1,4}$')
                - message: must be longer than zero
                  rule: self.matches('[1-9]')
              member:
                description: Who gets the group.
                maxLength: 253
                type: string
                x-kubernetes-validations:
                - message: 'must be a name: lower-case letters, digits, - and .'
                  rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
              policy:
                description: The AccessPolicy.
                maxLength: 253
                type: string
                x-kubernetes-validations:
                - message: 'must be a name: lower-case letters, digits, - and .'
                  rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
              reason:
                description: 'Why, for the approver and the audit log: one line of at most 500 bytes.'
                maxLength: 500
                minLength: 1
                type: string
            required:
            - duration
            - member
            - policy
            - reason
            type: object
            x-kubernetes-validations:
            - message: a decision is final
              rule: oldSelf.decision == 'Pending' || self.decision == oldSelf.decision
            - message: 'only decision can change: delete the request, and make another'
              rule: self.member == oldSelf.member && self.policy == oldSelf.policy && self.duration == oldSelf.duration && self.reason == oldSelf.reason
          status:
            description: How far the request has come.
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
              decidedAt:
                description: When they did.
                format: date-time
                nullable: true
                type: string
              decidedBy:
                description: Who approved or denied it.
                nullable: true
                type: string
              expiresAt:
                description: When the group ends, or ended.
                format: date-time
                nullable: true
                type: string
              observedGeneration:
                description: The generation that this status describes.
                format: int64
                nullable: true
                type: integer
              phase:
                description: Only an `Active` request gives the group. `Refused` was approved, and could not be carried out.
                enum:
                - Pending
                - Active
                - Denied
                - Refused
                - Expired
                - Ended
                type: string
            type: object
        required:
        - spec
        title: AccessRequest
        type: object
    selectableFields:
    - jsonPath: .status.phase
    served: true
    storage: true
    subresources:
      status: {}
